"""Finding the class or function that a user names, and checking the arguments that they give it."""

import difflib
import inspect
import sys
from collections.abc import Callable, Collection
from importlib import import_module, invalidate_caches
from pathlib import Path
from traceback import walk_tb
from typing import Any

from ecg2ecg.errors import InputError

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_LIBRARIES = {"ecg2ecg", "torch", "lightning"}
_users_packages: set[str] = set()


def is_dotted(name: str) -> bool:
    return "." in name and all(map(str.isidentifier, name.split(".")))


def name_of(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def find(name: str) -> Any:
    """Import `module.Name`, from the working folder too. The module's own errors pass unchanged."""
    if not is_dotted(name):
        raise InputError(f"{name!r} cannot be imported. Write it as module.Class, such as my_nets.GRU.")
    package, *parts = name.split(".")
    _users_packages.update({package} - _LIBRARIES)
    if (found := _module(package)) is None:
        raise InputError(
            f"There is no module {package}, which {name} needs. "
            f"Put {package}.py into the working folder, or install it."
        )
    for depth, part in enumerate(parts):
        parent = ".".join([package, *parts[:depth]])
        inner = getattr(found, part, None) or (hasattr(found, "__path__") and _module(f"{parent}.{part}"))
        if not inner:
            raise InputError(f"{parent} has no {part}. {suggestion(part, _defined_in(found))}")
        found = inner
    return found


def parameters(target: Callable, skip: int = 0) -> dict[str, inspect.Parameter]:
    """Return the parameters that can be given by name, after the first `skip`."""
    rest = list(inspect.signature(target).parameters.values())[skip:]
    return {parameter.name: parameter for parameter in rest if parameter.kind in _NAMED}


def takes(function: Callable, argument: str) -> bool:
    """Return whether a function, or a module's `forward`, has an argument of that name."""
    try:
        return argument in parameters(getattr(function, "forward", function))
    except ValueError:  # A built-in function may have no signature.
        return False


def check_arguments(target: Callable, arguments: Collection[str], key: str, skip: int = 0) -> None:
    """Refuse an argument that `target` does not take. They are the settings under `key`."""
    if any(item.kind is item.VAR_KEYWORD for item in inspect.signature(target).parameters.values()):
        return
    known = parameters(target, skip)
    for name in arguments:
        if name not in known:
            hint = suggestion(f"{key}.{name}", [f"{key}.{other}" for other in known])
            raise InputError(f"There is no setting {key}.{name}: {target.__name__} lacks it. {hint}")


def suggestion(wrong: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(wrong, known, 1, 0.85)
    return f"Did you mean {near[0]}?" if near else f"There are: {', '.join(known) or 'none'}."


def raised_by_user(error: BaseException) -> bool:
    """Return whether an error came through code that `find` imported for the user."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.partition(".")[0] in _users_packages for module in modules)


def _module(name: str) -> Any:
    """Import a module, from the working folder first. Return None if there is no such module."""
    sys.path.insert(0, folder := str(Path.cwd()))
    invalidate_caches()
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        return None
    finally:
        sys.path.remove(folder)


def _defined_in(module: Any) -> list[str]:
    classes = (item for item in vars(module).values() if isinstance(item, type))
    return [item.__name__ for item in classes if item.__module__.startswith(module.__name__)]
