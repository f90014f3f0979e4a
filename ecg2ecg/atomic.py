"""Writing files so that a failure leaves no half-written one and destroys no earlier one."""

import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from ecg2ecg.errors import InputError

_TRIES, _PAUSE_S = 4, 0.05  # A virus scanner holds a new file for a moment.


class Held(InputError):
    """Windows replaces no file that another program has open."""


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` once the block ends without an error."""
    fresh = not folder.exists()
    # Not `tempfile`: on Windows, files keep the owner-only permissions of its folders when they move out.
    stage = folder / f".partial-{secrets.token_hex(6)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage.mkdir()
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another place.") from error
    with _removed_if_empty(folder) if fresh else nullcontext():
        try:
            yield stage
            _move_all(stage, folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a path to write instead of `path`. It, and any file written beside it, appear on success."""
    with staged_folder(path.parent) as stage:
        yield stage / path.name


def _move_all(stage: Path, folder: Path) -> None:
    moves = {file: folder / file.relative_to(stage) for file in stage.rglob("*") if file.is_file()}
    for target in moves.values():
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file.")
        if len(moves) > 1 and target.exists():
            _move(target, target)  # This fails if it is held, before any file of the set has changed.
        target.parent.mkdir(parents=True, exist_ok=True)
    for file, target in moves.items():
        _move(file, target)


def _move(file: Path, target: Path) -> None:
    for attempt in range(_TRIES):
        time.sleep(attempt * _PAUSE_S)
        with suppress(PermissionError):
            file.replace(target)
            return
    raise Held(
        f"Cannot replace {target}: it is open in another program, or protected. Close it, and try again."
    )


@contextmanager
def _removed_if_empty(folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(OSError):
            folder.rmdir()
        raise
