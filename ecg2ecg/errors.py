"""What ecg2ecg raises and warns with."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path


class InputError(ValueError):
    """A file, an argument or a setting cannot be used. The message names the cause and the remedy."""


class DamagedFile(InputError):
    """A file breaks the rules of its format. It is raised with the cause, and adds the remedy."""

    def __str__(self) -> str:
        return f"{self.args[0]} Export or copy it again."


class InputWarning(UserWarning):
    """The work goes on, but the user should know something about the input or the result."""


class TruncationWarning(InputWarning):
    """A file was read, but its end is missing."""


def warn(message: str, kind: type[InputWarning] = InputWarning) -> None:
    warnings.warn(message, kind, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[dict[str, type[Warning]]]:
    """Show none of the block's warnings. Once it ends, the yielded dict has the kind of each by its text."""
    collected: dict[str, type[Warning]] = {}
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        try:
            yield collected
        finally:
            collected |= {str(one.message): one.category for one in caught}


def check_type(value: object, kind: type, remedy: str) -> None:
    """Refuse an argument of another type. In a public function, that is usually a path or a swapped pair."""
    if not isinstance(value, kind):
        raise InputError(
            f"Expected {_with_article(kind)}, not {_with_article(type(value))}. "
            f"Check the order of the arguments, or use {remedy}."
        )


def _with_article(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOaeio' else 'a'} {kind.__name__}"


def check_number(value: object, name: str) -> None:
    """Refuse what is no single number. NumPy's and torch's scalars pass."""
    if not (isinstance(value, Real) or (hasattr(value, "__float__") and not getattr(value, "ndim", 0))):
        raise InputError(f"{name} must be a number, not a {type(value).__name__}. Check the arguments.")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path, not a {type(path).__name__}. Check the order of the arguments.")
    return Path(path)
