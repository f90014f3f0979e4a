"""The synthesis methods, one to a module."""

from importlib import import_module
from pkgutil import iter_modules

from ecg2ecg.errors import InputError
from ecg2ecg.models.method import Method

NAMES = tuple(module.name for module in iter_modules(__path__))


def method_type(name: str) -> type[Method]:
    """Look a method up by name. A name from a file can reach nothing outside this package."""
    if name not in NAMES:
        raise InputError(f"There is no method {name!r}. This version has: {', '.join(NAMES)}.")
    return import_module(f"{__name__}.{name}").METHOD
