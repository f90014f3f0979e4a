"""What became of a job: its scores or its error, as a worker leaves them in a file."""

import json
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ecg2ecg import __version__
from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.study.electrodes import Lacking
from ecg2ecg.study.running.staging import moved_into_place

Outcome = dict[str, Any]


def read_outcome(path: Path) -> Any:
    """Return what the file holds, or None if it is missing or damaged."""
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None


def write_outcome(path: Path, outcome: Outcome, staging: Path) -> None:
    with moved_into_place(path, staging) as file:
        file.write_text(json.dumps(outcome, separators=(",", ":")), encoding="utf-8")


@contextmanager
def captured_outcome() -> Iterator[Outcome]:
    """Yield an outcome that takes the block's warnings, and its error instead of raising it."""
    outcome: Outcome = {"status": "ok", "version": __version__}
    noted: list[str] = []
    with noting_warnings(noted):
        try:
            yield outcome
        except InputError as error:
            outcome |= {"status": "skipped" if isinstance(error, Lacking) else "failed", "cause": str(error)}
        except (Exception, SystemExit) as error:
            # Signal handlers end a task by raising in the middle of a fit, which is not that fit's failure.
            if type(error).__module__.startswith("submitit") or (
                isinstance(error, SystemExit) and error.code
            ):
                raise
            cause = f"{type(error).__name__}: {error}"
            outcome |= {"status": "failed", "cause": cause, "traceback": traceback.format_exc()}
    outcome["warnings"] = list(dict.fromkeys(noted))


@contextmanager
def noting_warnings(noted: list[str]) -> Iterator[None]:
    """Add the block's warnings to the list, instead of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield
        finally:
            noted += [str(warning.message) for warning in caught]
