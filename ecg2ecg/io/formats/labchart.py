"""ADInstruments LabChart, as text or MATLAB. In text, each block has lines such as `Interval=`, then rows."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats.arrays import numbers, words
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.joining import join
from ecg2ecg.io.parts.rows import RowParser, ignore
from ecg2ecg.io.parts.time_stamps import rate_of, without_date

MARK = r'(?ms)\A(?=.*^\s*"?Interval=).*^\s*"?ChannelTitle='

_SETTING = re.compile(r'\s*"?([A-Za-z]+)="?\s*?([\t;,]|$)')
_JUMP_S = 1.001  # A spreadsheet may have rounded the times to whole seconds.
_COMMENT = re.compile(r'[\t;,] *"?#[*\d].*')
_LONGEST_PAUSE_S = 60.0
_UNKNOWN_PAUSE_S = 1.0


class _Block:
    """Its rows are appended to `table`, which all blocks share."""

    def __init__(self, path: Path, header: list[str], sample: list[str], table: Columns) -> None:
        matches = [(match, line) for line in header if (match := _SETTING.match(line))]
        delimiter = next((match[2] for match, _ in matches if match[2]), "\t")
        self._header = {match[1]: text.split(line, delimiter)[1:] for match, line in matches}
        titles = self._header.get("ChannelTitle", [])
        while titles and not titles[-1]:
            titles.pop()
        limits.check_shape(len(titles), 0)
        rows = [text.split(line, delimiter) for line in sample[: text.SAMPLE] if text.bare(line)]
        width = max(at + 1 for row in rows for at, cell in enumerate(row) if cell)
        # The time, and before it the date, are optional and have no title.
        self._leading = max(width - len(titles), self._steps_by_the_interval(rows))
        if not titles or self._leading > 2 or table.width not in (0, len(titles)):
            raise InputError(
                "Its channel titles do not fit its columns. Export the same channels in each block."
            )
        time = text.number(rows[0][self._leading - 1]) if self._leading else None
        unread = dict.fromkeys(range(self._leading - (time is not None)), ignore)
        self._parser = RowParser(path, sample, self._leading + len(titles), delimiter, unread)
        self.start = without_date(time or 0.0) if self._first("TimeFormat").startswith("Start") else 0.0
        self._titles, self._table, self._end = titles, table, table.length
        # The first row in `table`, and its time, of each stretch in which the time column runs on.
        self._stretches = [(table.length, time or 0.0)]
        self._latest = math.nan

    def append(self, lines: list[str], position: int) -> None:
        values = self._parser.parse([line if text.bare(line) else "" for line in lines], position)
        if self._leading and values.size:
            times = values[self._leading - 1]
            steps = np.diff(times, prepend=self._latest)
            wrapped = (steps < -3000) & ((steps + 1) % 3600 < 2)  # at midnight, or at the hour in mm:ss
            jumps = np.flatnonzero(((steps < 0) & ~wrapped) | (steps > max(_JUMP_S, 2 * self._interval)))
            self._stretches += [(self._end + row, float(times[row])) for row in jumps.tolist()]
            limits.check_parts(len(self._stretches) * len(self._titles))
            self._latest = times[-1]
        self._table.append(values[self._leading :])
        self._end += values.shape[1]

    def stretches(self) -> Iterator[tuple[float, list[Contents]]]:
        """Yield the clock time and the channels of each stretch. One header may serve several."""
        rate, days = rate_of(self._interval), text.number(self._first("ExcelDateTime"))
        origin = (math.nan if days is None else days * 86_400) - self._stretches[0][1]
        units = [self._unit(at) for at in range(len(self._titles))]
        for (begin, time), (end, _) in pairwise([*self._stretches, (self._end, 0.0)]):
            load = partial(self._load, begin)
            yield origin + time, [Contents(self._titles, units, rate, end - begin, load)]

    @property
    def _interval(self) -> float:
        interval = re.fullmatch(r"([\d.,eE+-]+) *(\w*)", self._first("Interval"))
        return (text.number(interval[1]) or 0) * (seconds(interval[2] or "s") or 0) if interval else 0

    def _steps_by_the_interval(self, rows: list[list[str]]) -> bool:
        """Return whether the first column is the time. The width does not tell if the last is empty."""
        steps = np.diff([text.number(row[0]) or 0 for row in rows[:20]])
        return len(steps) > 1 and np.allclose(steps, self._interval, rtol=0.01)

    def _load(self, begin: int, first: int, last: int) -> np.ndarray:
        return self._table.take(begin + first, begin + last)

    def _unit(self, channel: int) -> str:
        name, span = ("".join(self._header.get(key, [])[channel:][:1]) for key in ("UnitName", "Range"))
        return name if name.strip("*") else span.lstrip("0123456789.,± ")

    def _first(self, key: str) -> str:
        return "".join(self._header.get(key, [])[:1])


def read(path: Path, hints: Hints) -> Contents:
    table, blocks, header = Columns(), list[_Block](), list[str]()
    for position, is_header, lines in _runs(path):
        if is_header:
            header += lines
        elif any(map(text.bare, lines)) and (blocks or header):
            if header:
                blocks.append(_Block(path, header, lines, table))
                limits.check_parts(len(blocks) * table.width)
                header = []
            blocks[-1].append(lines, position)
    stretches = [stretch for block in blocks for stretch in block.stretches()]
    return _in_sequence(stretches, start=blocks[0].start if blocks else 0.0)


def _runs(path: Path) -> Iterator[tuple[int, bool, list[str]]]:
    """Yield each run of settings or of rows: its first line's number, whether it is settings, its lines."""
    position = 1
    for chunk in text.chunks(path):
        for is_header, run in groupby(chunk, lambda line: "=" in line and bool(_SETTING.match(line))):
            lines = [_COMMENT.sub("", line) if "#" in line and not is_header else line for line in run]
            yield position, is_header, lines
            position += len(lines)


def from_variables(variables: dict[str, Any]) -> Contents:
    """Read the MATLAB export: one vector, `data`, and for each channel and block its place, rate and unit."""
    data, titles = numbers(variables.get("data"), "data"), words(variables["titles"])
    units = dict(enumerate(words(variables.get("unittext", "")), start=1))
    size = np.size(variables["datastart"])

    def table(name: str, default: float | None = None) -> np.ndarray:
        """Return a variable as `(blocks, channels)`."""
        values = numbers(variables.get(name, None if default is None else np.full(size, default)), name)
        if values.size != size or not titles or size % len(titles) or not np.isfinite(values).all():
            raise DamagedFile(f"Its variable {name} does not fit its channels and blocks.")
        return values.reshape(len(titles), -1).T.astype(float)

    columns = [table("datastart"), table("dataend"), table("samplerate"), table("unittextmap", 0)]
    columns += [table("scaleunits", 1), table("scaleoffset", 0)]
    days = numbers(variables.get("blocktimes", math.nan), "blocktimes").tolist()
    blocks = []
    for block, rows in enumerate(np.stack(columns, axis=-1).tolist()):
        parts = []
        for title, (first, last, rate, unit, scale, offset) in zip(titles, rows, strict=True):
            if first < 1:  # The channel is off in this block.
                continue
            if not first <= last <= len(data) or rate <= 0:
                raise DamagedFile("A channel lies outside its data, or has no rate.")
            values = data[int(first) - 1 : int(last)].astype(float) * scale + scale * offset
            parts.append(Contents.of_channel(title, units.get(unit, ""), rate, values))
        blocks.append((days[block] * 86_400 if block < len(days) else math.nan, parts))
    return _in_sequence(blocks)


def _in_sequence(blocks: list[tuple[float, list[Contents]]], start: float = 0.0) -> Contents:
    """Put the blocks of a resumed recording one after another. Each has its clock time in seconds, or NaN."""
    parts: list[Contents] = []
    onset, previous = 0.0, None
    for clock, block in (blocks := [entry for entry in blocks if entry[1]]):
        if previous is not None:
            pause = clock - previous
            onset += min(max(pause, 0), _LONGEST_PAUSE_S) if pause > -0.01 else _UNKNOWN_PAUSE_S
        parts += [replace(part, start=onset) for part in block]
        duration = max(part.samples / (part.rate or 1) for part in block)
        onset, previous = onset + duration, clock + duration
    if len(blocks) > 1:
        warn(f"It was recorded in {len(blocks)} blocks. Each pause is kept as a gap, of a minute at most.")
    return join(parts, start=start)
