"""One module or package for each file format. A module is found by being here, and has:

- `MARK`: a regular expression that finds the format in a file's first lines or, if it is bytes, first bytes.
  Or else `files(path)`: the set that `path` belongs to, main file first; empty for another format.
- `read(main, hints) -> Contents`. Its errors need not name the file.
- `ORDER`, optionally: formats that are recognized by weaker signs than the default 0 are asked later.
- `holds_signals(main)`, optionally: whether a search of a folder should count the file as a recording.

A format that can be written is listed in `io/writing.py`, and has a module `writing` with:

- `writer(path)`: a context manager that yields `append(block)`.
- `foreign_files(path)`, if it writes files beside `path`: those that are there, and that we did not write.
  `OPTIONAL_SUFFIXES` are of the ones that it does not always write.

Every module is imported to recognize a file, so each imports its library only when it reads or writes.
"""

import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ecg2ecg.io import text
from ecg2ecg.io.unread import refuse_by_content, unknown_format


def recognize(path: Path) -> tuple[ModuleType, list[Path]]:
    """Return the module of a file's format, and the files of its set."""
    start, opening = text.first_bytes(path, 1024), text.opening(path)
    refuse_by_content(start[:64])
    for module in _formats():
        if mark := getattr(module, "MARK", None):
            if re.search(mark, start if isinstance(mark, bytes) else opening):
                return module, [path]
        elif files := module.files(path):
            return module, files
    raise unknown_format(path)


@cache
def _formats() -> list[ModuleType]:
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return sorted(modules, key=lambda module: getattr(module, "ORDER", 0))
