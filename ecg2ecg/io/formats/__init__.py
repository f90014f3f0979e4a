"""One module or package for each file format. A module is found by being here, and has:

- `files(path) -> list[Path]`: the set that `path` belongs to, main file first; empty for another format.
- `read(main, hints) -> Contents`. Its errors need not name the file.
- `ORDER`, optionally: formats that are recognized by weaker signs than the default 0 are asked later.
- `holds_signals(main)`, optionally: whether a search of a folder should count the file as a recording.
- `SUFFIXES` and `writer(path)`, if it can be written: a context manager that yields `append(block)`.
- `foreign_files(path)`, if it writes files beside `path`: those that are there, and that we did not write.
  `OPTIONAL_SUFFIXES` are of the ones that it does not always write.

Every module is imported to recognize a file, so each imports its library only when it reads or writes.
"""

import pkgutil
from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def formats() -> list[ModuleType]:
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return sorted(modules, key=lambda module: getattr(module, "ORDER", 0))
