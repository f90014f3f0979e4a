"""What ecg2ecg raises and warns with."""

import warnings


class InputError(ValueError):
    """A file, an argument or a setting cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The work goes on, but the user should know something about the input or the result."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def check_type(value: object, kind: type, remedy: str) -> None:
    """For the public functions, where a path or swapped arguments are the usual mistakes."""
    if not isinstance(value, kind):
        raise InputError(
            f"Expected a {kind.__name__}, not a {type(value).__name__}. "
            f"Check the order of the arguments, or use {remedy}."
        )
