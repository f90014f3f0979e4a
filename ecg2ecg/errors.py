"""What ecg2ecg raises and warns with."""

import warnings


class InputError(ValueError):
    """A file, an argument or a setting cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The work goes on, but the user should know something about the input or the result."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
