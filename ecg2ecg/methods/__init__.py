"""The synthesis methods, one to a module."""

from importlib import import_module

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Method
from ecg2ecg.methods.options import Options

NAMES = ("event_nlms", "loop_wiener", "network", "tcn", "tdnn", "template", "wiener")


def method_type(name: str) -> type[Method]:
    """Look a method up by name. A name from a file can reach nothing outside this package."""
    if name not in NAMES:
        raise InputError(f"There is no method {name!r}. This version has: {', '.join(NAMES)}.")
    return import_module(f"{__name__}.{name}").METHOD


def options_type(method: str, solver: str | None = None) -> type[Options]:
    """Return the method's options under that solver, or its default one. Raise KeyError for another."""
    types = method_type(method).options_types
    return types[0] if solver is None else {kind.solver: kind for kind in types}[solver]
