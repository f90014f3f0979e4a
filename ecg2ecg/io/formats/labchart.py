"""ADInstruments LabChart text: each block has lines such as `Interval=` and `ChannelTitle=`, then rows."""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.rows import RowParser
from ecg2ecg.io.parts.time_stamps import rate_of
from ecg2ecg.io.parts.tracks import Track, assemble, in_sequence

_SETTING = re.compile(r'\s*"?([A-Za-z]+)="?\s*?([\t;,]|$)')
_JUMP_S = 1.001  # A spreadsheet may have rounded the times to whole seconds.
_COMMENT = re.compile(r'[\t;,] *"?#[*\d].*')


def files(path: Path) -> list[Path]:
    opening = text.opening(path)
    return (
        [path]
        if all(re.search(rf'(?m)^\s*"?{key}=', opening) for key in ("Interval", "ChannelTitle"))
        else []
    )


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
        unread = range(self._leading - (time is not None))
        self._parser = RowParser(path, sample, self._leading + len(titles), delimiter, unread)
        elapsed = self._first("TimeFormat").startswith("Start") and time is not None and abs(time) < 1e7
        self.start = time if elapsed and time else 0.0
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

    def stretches(self) -> Iterator[tuple[float, list[Track]]]:
        """Yield the clock time and the channels of each stretch. One header may serve several."""
        rate, days = rate_of(self._interval), text.number(self._first("ExcelDateTime"))
        origin = (math.nan if days is None else days * 86_400) - self._stretches[0][1]
        for (begin, time), (end, _) in pairwise([*self._stretches, (self._end, 0.0)]):
            yield (
                origin + time,
                [
                    Track(title, self._unit(at), rate, 0.0, end - begin, partial(self._load, at, begin))
                    for at, title in enumerate(self._titles)
                ],
            )

    @property
    def _interval(self) -> float:
        interval = re.fullmatch(r"([\d.,eE+-]+) *(\w*)", self._first("Interval"))
        return (text.number(interval[1]) or 0) * (seconds(interval[2] or "s") or 0) if interval else 0

    def _steps_by_the_interval(self, rows: list[list[str]]) -> bool:
        """Return whether the first column is the time. The width does not tell if the last is empty."""
        steps = np.diff([text.number(row[0]) or 0 for row in rows[:20]])
        return len(steps) > 1 and np.allclose(steps, self._interval, rtol=0.01)

    def _load(self, channel: int, begin: int, first: int, last: int) -> np.ndarray:
        return self._table.channel(channel, begin + first, begin + last)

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
    tracks = in_sequence([stretch for block in blocks for stretch in block.stretches()])
    return assemble(tracks, start=blocks[0].start if blocks else 0.0)


def _runs(path: Path) -> Iterator[tuple[int, bool, list[str]]]:
    """Yield each run of settings or of rows: its first line's number, whether it is settings, its lines."""
    position = 1
    for chunk in text.chunks(path):
        for is_header, run in groupby(chunk, lambda line: "=" in line and bool(_SETTING.match(line))):
            lines = [_COMMENT.sub("", line) if "#" in line and not is_header else line for line in run]
            yield position, is_header, lines
            position += len(lines)
