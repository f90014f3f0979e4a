"""Writing files so that a failure leaves no half-written one and destroys no earlier one."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from ecg2ecg.errors import InputError


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` once the block ends without an error."""
    fresh = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=folder, prefix=".partial-")
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another place.") from error
    with _removed_if_empty(folder) if fresh else nullcontext(), scratch as name:
        stage = Path(name)
        yield stage
        moves = {file: folder / file.relative_to(stage) for file in stage.rglob("*") if file.is_file()}
        for target in moves.values():
            if target.is_dir():
                raise InputError(f"{target} is a folder. Give the name of a file.")
            target.parent.mkdir(parents=True, exist_ok=True)
        for file, target in moves.items():
            file.replace(target)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a path to write instead of `path`. It, and any file written beside it, appear on success."""
    with staged_folder(path.parent) as stage:
        yield stage / path.name


@contextmanager
def _removed_if_empty(folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(OSError):
            folder.rmdir()
        raise
