"""A manifest: a table that gives each recording's patient and maps its channel names."""

import math
import re
from functools import partial
from pathlib import Path

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import open_recording, read_rows
from ecg2ecg.io.contents import Hints
from ecg2ecg.io.text import number, opening
from ecg2ecg.study.cohort.entry import CohortEntry

_COLUMNS = ("recording", "patient", "rate", "unit", "start", "stop")
_SYNONYMS = {"path": "recording", "file": "recording"}


def is_manifest(path: Path) -> bool:
    """Return whether a row near the top has a column `recording`, and another beside it."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt") or not path.is_file():
        return False
    for line in opening(path).splitlines()[:10]:
        columns = {_column(cell.strip('" ')) for cell in re.split("[,;\t]", line)}
        if "recording" in columns and columns & {*_COLUMNS[1:]}:
            return True
    return False


def read_manifest(path: Path, hints: Hints) -> list[CohortEntry]:
    """Return its recordings. Paths are relative to its folder, and the `hints` fill the empty cells."""
    rows = read_rows(path)
    top = next((at for at, row in enumerate(rows) if {"recording", "patient"} <= {*map(_column, row)}), None)
    if top is None:
        raise InputError(f"{path} lacks the column `recording` or `patient`. A manifest needs both.")
    header = [_column(cell) for cell in rows[top]]
    if repeated := sorted({name for name in header if name and header.count(name) > 1}):
        raise InputError(f"{path} has several columns named {repeated[0]!r}. Keep one.")
    if unused := [name for name in header if name and name not in _COLUMNS and name[:8] != "channel "]:
        warn(f"{path}: {', '.join(unused)} is not used. To map a channel, head its column `channel NAME`.")
    entries = []
    for row in rows[top + 1 :]:
        cells = {name: cell for name, cell in zip(header, row, strict=False) if cell}
        if row[0].startswith("# ") or not cells:
            continue
        try:
            if any(row[len(header) :]):
                raise InputError("has more cells than the header. Put quotes around a name with a comma.")
            entries.append(_entry(cells, path.parent, hints))
        except InputError as error:
            raise InputError(f"{path}: the row of {next(filter(None, row))!r} {error}") from None
    if not entries:
        raise InputError(f"{path} lists no recording. Add a row for each.")
    return entries


def _column(cell: str) -> str:
    if channel := re.fullmatch(r"channel[\s:_]+(.+)", cell.strip(), re.IGNORECASE):
        return f"channel {channel[1]}"
    name = cell.strip().casefold()
    return _SYNONYMS.get(name, name)


def _entry(cells: dict[str, str], folder: Path, hints: Hints) -> CohortEntry:
    for name in _COLUMNS[:2]:
        if name not in cells:
            raise InputError(f"has no {name}. Fill it in.")
    written = Path(cells["recording"].replace("\\", "/")).expanduser()
    own_rate, start, stop = (_number(cells, name) for name in ("rate", "start", "stop"))
    channels = {name[8:]: own for name, own in cells.items() if name[:8] == "channel "}
    if len({*channels.values()}) < len(channels):
        raise InputError("gives one channel two names. Empty one of the cells.")
    name = Path(written.name if written.is_absolute() else written).as_posix().removesuffix(written.suffix)
    span = "" if start is None else f" from {start:g} s"
    rate, unit = own_rate or hints.rate, cells.get("unit", hints.unit)
    opener = partial(open_recording, folder / written, rate=rate, unit=unit, names=hints.names)
    return CohortEntry(
        name + span,
        cells["patient"],
        opener,
        channels,
        start,
        stop,
        (folder / written).resolve().with_suffix(""),
    )


def _number(cells: dict[str, str], name: str) -> float | None:
    cell = cells.get(name, "")
    value = number(cell)
    thousands = r"[1-9]\d{0,2}[.,]\d{3}" if name == "rate" else r"[1-9]\d{0,2},\d{3}"
    if value is None or math.isinf(value) or re.fullmatch(thousands, cell):
        raise InputError(f"has the {name} {cell!r}. Write a plain number, with no unit or thousands mark.")
    return None if math.isnan(value) else value
