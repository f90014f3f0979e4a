"""Writing files so that a failure leaves no half-written one and destroys no earlier one."""

import errno
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ecg2ecg.errors import InputError

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_TRIES, _PAUSE_S = 4, 0.05  # A virus scanner holds a new file for a moment.
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_ABANDONED_S = 24 * 3600  # A shared disk may not show another machine's lock, so its stage gets a day.


class FileInUse(InputError):
    """Windows replaces no file that another program has open."""


def staged_folder(folder: Path) -> AbstractContextManager[Path]:
    """Yield an empty folder whose files move into `folder` once the block ends without an error."""
    return _stage_in(folder, written=folder)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a path to write instead of `path`. It, and any file written beside it, appear on success."""
    with _stage_in(path.parent, written=path) as stage:
        yield stage / path.name


def check_side_file(path: Path, mark: str) -> None:
    """Refuse to replace a file that the user did not name, unless we wrote it.

    `mark` is a regular expression that the beginning of our own file matches, such as its headings.
    """
    if path.exists() and not has_mark(path, mark):
        raise in_the_way(path)


def has_mark(path: Path, mark: str) -> bool:
    """Return whether the first few thousand bytes of the file hold this regular expression."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.search(mark, file.read(8192).decode("utf-8-sig", errors="replace")))


def in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} would be replaced, but this command did not write it. Move it, or choose another --out."
    )


@contextmanager
def _stage_in(folder: Path, written: Path) -> Iterator[Path]:
    # Not `tempfile`: on Windows, files keep the owner-only permissions of its folders when they move out.
    stage = folder / f".partial-{_HOST}-{secrets.token_hex(6)}"
    with ExitStack() as cleanup:
        try:
            if not folder.exists():
                cleanup.enter_context(_removed_on_failure(folder))
            folder.mkdir(parents=True, exist_ok=True)
            _remove_abandoned_stages(folder)
            cleanup.enter_context(_locked(stage))
            stage.mkdir()
        except OSError as error:
            raise InputError(
                f"Cannot write into {folder}: {error.strerror}. Choose another place."
            ) from error
        try:
            yield stage
            # A writer may have made the stage again, so only the lock tells that nothing was lost.
            if not (stage.is_dir() and _lock_file(stage).exists()):
                raise _vanished(folder)
            _move_all(stage, folder)
        except OSError as error:
            in_stage = stage.name in str(error.filename)
            if error.errno in NO_SPACE and (error.filename is None or in_stage):
                error.filename = str(written)
            elif in_stage and not stage.is_dir():
                raise _vanished(folder) from error
            raise


def _vanished(folder: Path) -> InputError:
    return InputError(f"{folder} was moved or emptied while the results were being written. Run this again.")


def _lock_file(stage: Path) -> Path:
    return stage.with_suffix(".lock")


@contextmanager
def _locked(stage: Path) -> Iterator[None]:
    """Hold the lock that shows a stage to be in use, then remove both. Raise `Timeout` if another has it."""
    lock = FileLock(_lock_file(stage), timeout=0)
    try:
        lock.acquire()
    except NotImplementedError:  # Some network disks have no locks.
        if stage.exists():
            raise TimeoutError from None
        _lock_file(stage).touch()
    try:
        yield
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        lock.release()
        with suppress(OSError):
            _lock_file(stage).unlink()


def _remove_abandoned_stages(folder: Path) -> None:
    """Remove what killed commands have left in the folder, since it may hold a patient's signal."""
    for stage in folder.glob(".partial-*"):
        if not (name := re.fullmatch(r"\.partial-(?:([0-9a-f]{8})-)?[0-9a-f]{12}", stage.name)):
            continue
        with suppress(OSError):
            if name[1] in (_HOST, None) or time.time() - stage.stat().st_mtime > _ABANDONED_S:
                with _locked(stage):
                    pass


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
    raise FileInUse(
        f"Cannot replace {target}: it is open in another program, or protected. Close it, and try again."
    )


@contextmanager
def _removed_on_failure(folder: Path) -> Iterator[None]:
    """Remove a new folder again if the block fails and has left it empty."""
    try:
        yield
    except BaseException:
        with suppress(OSError):
            folder.rmdir()
        raise
