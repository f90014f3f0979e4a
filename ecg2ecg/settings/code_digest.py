"""Digests of the code that a fit runs, so that an edit makes a sweep fit again."""

import ast
import hashlib
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path

from ecg2ecg.settings.build import target_names
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.user_code import find

_LIBRARIES = ("ecg2ecg", "torch", "lightning")
_UNUSED_BY_A_FIT = ("cli", "export", "follow_up", "report", "study", "vcg")
# These files of `study` are the exception.
_RUN_BY_A_WORKER = (
    "electrodes.py",
    "running/attempt.py",
    "running/job.py",
    "running/influence.py",
    "running/scoring.py",
)
_seen: dict[Path, bytes] = {}  # what each of the user's files held when this process first met it


def code_digest(settings: FitSettings) -> str:
    """Return a digest of the package, and of the user's code that the settings name."""
    module = [settings.module] if isinstance(settings.module, str) else []
    return _package_digest() + digest_of_names([*target_names(settings.to_dict()), *module])


def digest_of_names(names: Iterable[str]) -> str:
    """Return a digest of the user's modules that hold these classes or functions, and of their imports."""
    own = [_users_digest(name) for name in sorted({*names}) if name.partition(".")[0] not in _LIBRARIES]
    return hashlib.sha256(repr(own).encode()).hexdigest()


def forget_edited() -> None:
    """Unload the user's modules if one has changed or moved, so that they are imported anew."""
    if all(file.is_file() and file.read_bytes() == source for file, source in _seen.items()):
        return
    for name, module in list(sys.modules.items()):
        if name != "__main__" and (file := _file(module)) in _seen:
            del sys.modules[name]
            with suppress(OSError):  # Python would trust it, for an edit within the same second.
                Path(cache_from_source(str(file))).unlink()
    _seen.clear()
    _users_digest.cache_clear()


def fitting_files() -> list[Path]:
    """Return the package's source files on which a fit's scores can depend."""
    package = Path(__file__).parents[1]
    files = [
        file for file in package.rglob("*.py") if file.relative_to(package).parts[0] not in _UNUSED_BY_A_FIT
    ]
    return sorted([*files, *(package / "study" / name for name in _RUN_BY_A_WORKER)])


@cache
def _package_digest() -> str:
    """Return a digest of the code that fits and scores. In a checkout, it changes under one version."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in fitting_files())).hexdigest()


@cache
def _users_digest(name: str) -> str:
    found, parts = find(name), name.split(".")
    modules = [getattr(found, "__module__", ""), *(".".join(parts[:end]) for end in range(1, len(parts)))]
    waiting = [(file, module) for module in modules if (file := _file(sys.modules.get(module)))]
    if not waiting:  # A class from a notebook has no file, so it is known only as this very object.
        return f"{os.getpid()} {id(found)}"
    files: dict[Path, bytes] = {}
    for file, module in waiting:
        if file not in files:
            files[file] = _seen.setdefault(file, file.read_bytes())
            if file.suffix == ".py" and not {"site-packages", "dist-packages"} & {*file.parts}:
                waiting += _imported(file, module)
    words = Counter(re.findall(rb"\w+", b" ".join([name.encode(), *files.values()])))
    return hashlib.sha256(b"".join(_code(file, words) for file in files)).hexdigest()


def _code(file: Path, words: Counter[bytes]) -> bytes:
    """Return a file's code without its comments, and without the functions that nothing mentions.

    So a new comment refits nothing, and nor does a new metric that is written beside a network.
    """
    if file.suffix != ".py":
        return _seen[file]
    return "".join(
        ast.dump(node)
        for node in ast.parse(_seen[file]).body
        if not isinstance(node, ast.FunctionDef) or node.decorator_list or words[node.name.encode()] != 1
    ).encode()


def _imported(file: Path, module: str) -> Iterator[tuple[Path, str]]:
    """Yield the modules that a file imports from its own source tree, or from the working folder."""
    package = module.split(".")[: None if file.stem == "__init__" else -1]
    roots = file.parents[len(package)], Path.cwd()
    for node in ast.walk(ast.parse(_seen[file])):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        base = []
        if isinstance(node, ast.ImportFrom):
            base = [*(package[: len(package) + 1 - node.level] if node.level else []), node.module or ""]
        for alias in node.names:
            parts = [part for part in ".".join([*base, alias.name]).split(".") if part]
            for end in range(1, len(parts) + 1) if parts[0] not in _LIBRARIES else ():
                stems = [root.joinpath(*parts[:end]) for root in roots]
                paths = [path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py"))]
                yield from [(path, ".".join(parts[:end])) for path in paths if path.is_file()][:1]


def _file(module: object) -> Path | None:
    name = getattr(module, "__dict__", {}).get("__file__")
    return Path(name) if isinstance(name, str) else None
