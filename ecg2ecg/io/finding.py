"""The recordings that a path stands for, when a command works through many."""

from contextlib import suppress
from pathlib import Path

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import text
from ecg2ecg.io.reading import find_recordings, recording_files
from ecg2ecg.leads import is_intracardiac, is_surface

_SIGNAL_SUFFIXES = (
    ".hea",
    ".dat",
    ".edf",
    ".bdf",
    ".csv",
    ".tsv",
    ".mat",
    ".npy",
    ".npz",
    ".inf",
    ".dcm",
    ".ecg",
)
_ALSO_OF_OTHER_FILES = (".txt", ".xml", ".xlsx")  # Only an empty one is taken for a damaged recording.
_SIDE_FILES = (".markers.csv", ".simulated")
_RESULTS = ("*.beats.csv", "*.markers.csv", "results.csv", "results.new.csv", "csv/metrics.csv")
_REVIEW_RESULTS = ("episodes.csv", "shapes.csv", "beats.csv")


def recordings_at(path: Path) -> list[Path]:
    """Return the main file of a recording, or of each recording under a folder.

    Files that are too damaged to be recognized are listed too, so that none goes missing in silence.
    """
    if path.is_dir():
        return _recordings_under(path)
    for ending in _SIDE_FILES:
        main = path.with_name(f"{path.name.removesuffix(ending)}.csv")
        if path.name.endswith(ending) and main.is_file():
            return [main]
    try:
        return recording_files(path)[:1]
    except InputError:
        if path.is_file():  # Reading it will say what is wrong.
            return [path]
        raise


def _recordings_under(folder: Path) -> list[Path]:
    found = find_recordings(folder)
    known = {*found, *(main.with_suffix(".dat") for main in found)}
    for main in found:
        with suppress(InputError):  # Reading it will say what is wrong.
            known.update(recording_files(main))
    for path in sorted(folder.rglob("*"), key=lambda path: path.suffix != ".hea"):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if hidden or path in known or not path.is_file():
            continue
        suffix = path.suffix.lower()
        if suffix not in _SIGNAL_SUFFIXES and (suffix not in _ALSO_OF_OTHER_FILES or path.stat().st_size):
            continue
        if any(map(path.match, (*_RESULTS, *_REVIEW_RESULTS, "exhibits.npz"))):
            continue
        if path.parent.name == "tables" and (path.parents[1] / "results.csv").is_file():  # A sweep wrote it.
            continue
        if suffix in (".csv", ".tsv") and _is_list(path):
            warn(
                f"{path} is no recording, so it is passed over. As the manifest of a sweep, name it instead."
            )
        else:
            found.append(path)
            known.add(path.with_suffix(".dat"))
    if not found:
        raise InputError(f"There is no recording under {folder}. `ecg2ecg inspect FILE` says why of a file.")
    return sorted(found)


def _is_list(path: Path) -> bool:
    """Whether a CSV is a sound table of something other than signals, such as patients."""
    with suppress(InputError):
        rows = text.read_rows(path) if text.opening(path) else []
        if len(rows) > 1 and len(rows[0]) == len(rows[1]) > 1:
            return not any(
                is_surface(cell) or is_intracardiac(cell) or cell.casefold() == "time" for cell in rows[0]
            )
    return False
