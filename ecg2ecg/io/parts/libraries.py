"""The libraries that parse a format for us."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ecg2ecg.errors import DamagedFile, InputError, InputWarning


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"This format needs {module}. Install it: pip install 'ecg2ecg[{extra}]'") from None


@contextmanager
def guarded(kind: str) -> Iterator[None]:
    """Replace a parser's errors and drop its warnings, since their words may quote the patient."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = f"It is truncated or damaged, or is {kind} that ecg2ecg does not read"
        raise DamagedFile(f"{cause} ({type(error).__name__}).") from None
    for warning in caught:
        if warning.category is InputWarning:
            warnings.warn(warning.message, stacklevel=3)
