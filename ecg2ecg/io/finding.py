"""The recordings that a path stands for, when a command works through many."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import text
from ecg2ecg.io.reading import find_format, recording_files
from ecg2ecg.io.unread import is_unread
from ecg2ecg.leads import is_intracardiac, is_surface

_TABLES = (".csv", ".tsv")
_SIGNAL_SUFFIXES = (*_TABLES, ".hea", ".dat", ".edf", ".bdf", ".mat", ".npy", ".npz", ".inf", ".dcm", ".ecg")
_ALSO_OF_OTHER_FILES = (".txt", ".xml", ".xlsx")  # Only an empty one is taken for a damaged recording.
_SIDE_FILES = (".markers.csv", ".simulated")
_RESULTS = (
    *("*.beats.csv", "episodes.csv", "shapes.csv", "beats.csv", "results.csv", "results.new.csv"),
    *("csv/metrics.csv", "metrics.json", "exhibits.npz", "report.html", "jobs/*.json", "figures/*.pdf"),
)
_MOST_NAMED = 10


def recordings_at(path: Path) -> list[Path]:
    """Return the recordings that `search` finds, and warn of what it passes over that may hold some."""
    found, others = search(path)
    if missed := [
        one for one in others if one.suffix.lower() in _TABLES or is_unread(one) or not one.is_file()
    ]:
        warn(f"{passed_over(missed)} So does a sweep's manifest.")
    return found


def passed_over(paths: Sequence[Path | str]) -> str:
    """Return the sentences that name what a search has left out."""
    names = ", ".join(map(str, paths[:_MOST_NAMED])) + " and more" * (len(paths) > _MOST_NAMED)
    verdict = "are no recordings" if paths[1:] else "is no recording"
    return f"Left out: {names} {verdict} that ecg2ecg reads. A linked folder counts only if you name it."


def search(path: Path) -> tuple[list[Path], list[Path]]:
    """Return the main file of a recording, or of each recording under a folder; and all else that is there.

    Files that are too damaged to be recognized count as recordings, so that none goes missing in silence.
    Only hidden files and our own results are in neither list. Links to folders are not followed.
    """
    if path.is_dir():
        return _search_folder(path)
    for ending in _SIDE_FILES:
        main = path.with_name(f"{path.name.removesuffix(ending)}.csv")
        if path.name.endswith(ending) and main.is_file():
            return [main], []
    try:
        return recording_files(path)[:1], []
    except InputError:
        if path.is_file():  # Reading it will say what is wrong.
            return [path], []
        raise


def find_recordings(folder: str | os.PathLike[str]) -> list[Path]:
    """Return the main file of each recognized recording under a folder, sorted, but for hidden ones."""
    if not (folder := Path(folder)).is_dir():
        raise InputError(f"There is no folder {folder}. Check the path.")
    return _recognized(_visible(folder))[0]


def _visible(folder: Path) -> list[Path]:
    paths = sorted(folder.rglob("*"))
    return [path for path in paths if not any(part[0] == "." for part in path.relative_to(folder).parts)]


def _recognized(paths: list[Path]) -> tuple[list[Path], set[Path]]:
    """Return the main files of the recordings among these paths, and their other files."""
    mains, companions = set[Path](), set[Path]()
    for path in paths:
        if path.is_file() and path not in mains and path not in companions:
            with suppress(InputError):
                module, (main, *others) = find_format(path)
                if getattr(module, "holds_signals", bool)(main):
                    mains.add(main)
                    companions.update(others)
    return sorted(mains - companions), companions


def _search_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    found, companions = _recognized(paths := _visible(folder))
    known, others = {*found, *companions, *(main.with_suffix(".dat") for main in found)}, []
    for path in sorted(paths, key=lambda path: path.suffix != ".hea"):
        searched = path.is_dir() and not path.is_symlink() and os.access(path, os.R_OK | os.X_OK)
        of_a_sweep = path.parent.name == "tables" and (path.parents[1] / "results.csv").is_file()
        if searched or of_a_sweep or path in known or any(map(path.match, _RESULTS)):
            continue
        if path.is_file() and _is_damaged_recording(path):
            found.append(path)
            known.add(path.with_suffix(".dat"))
        else:
            others.append(path)
    if not found:
        raise InputError(f"There is no recording under {folder}. `ecg2ecg inspect FILE` says why of a file.")
    return sorted(found), sorted(others)


def _is_damaged_recording(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in _TABLES:
        return not (path.name.endswith(_SIDE_FILES) or _is_list(path))
    return suffix in _SIGNAL_SUFFIXES or (suffix in _ALSO_OF_OTHER_FILES and not path.stat().st_size)


def _is_list(path: Path) -> bool:
    """Return whether a CSV is a sound table of something other than signals, such as patients.

    A heading such as `ecg_duration` passes for a channel's, but only a list gives each row a word of its own.
    """
    with suppress(InputError):
        headings, *rows = (text.opening(path) and text.read_rows(path)[: text.SAMPLE]) or [[]]
        if rows and len(headings) == len(rows[0]) > 1 and "time" not in map(str.casefold, headings):
            words = (
                {cell for cell in cells if text.number(cell) is None} for cells in zip(*rows, strict=False)
            )
            named = any(is_surface(cell) or is_intracardiac(cell) for cell in headings)
            return not named or len(rows) in map(len, words)
    return False
