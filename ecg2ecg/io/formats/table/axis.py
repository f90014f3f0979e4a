"""A table's clocks and counters, and the time axis that they give."""

from collections.abc import Iterator

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.formats.table.headings import Column
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.time_stamps import Stamps, steady_rate, steps

_LEAST_RISE = 10  # rows


def role_by_values(values: np.ndarray, column: Column, leftmost: bool) -> str:
    """Return the role of a column whose heading leaves it open. A `spare` one is neither signal nor axis."""
    hinted = column.perhaps_axis or (leftmost and column in (("x", ""), ("X", "")))
    if column.name and not (hinted and len(values) >= _LEAST_RISE):
        return column.role
    known = values[np.abs(values) < 1e20]
    if not (moves := np.diff(known)).size:
        return "signal" if column.name else "spare"
    usual = np.median(moves)
    if (moves < 0).any():
        wraps = column.name and (moves == 1).mean() > 0.85 and (known[1:][moves < 0] <= 1).all()
        return "counter" if wraps else "signal"
    if usual > 0:
        return "counter" if usual == 1 and not seconds(column.unit) else "time"
    # A device stamps or numbers each packet of samples once.
    return "spare" if column.name and np.count_nonzero(moves) > 1 else "signal"


def check_counter(counts: Stamps) -> None:
    """Refuse a counter that does not rise by one. It may start again from its top."""
    lows, highs = zip(*((piece.min(), piece.max()) for piece in counts()), strict=True)
    wrap, done = min(lows) - max(highs), 0
    for piece in steps(counts):
        if (jumps := np.flatnonzero((piece != 1) & ((piece != wrap) | (wrap > -2)))).size:
            raise InputError(
                f"Its sample numbers are uneven at sample {done + jumps[0] + 2}. "
                "Put missing rows back with empty cells, or delete that column."
            )
        done += len(piece)


def time_axis(stamps: Stamps, column: Column, clock: bool, given: float | None) -> tuple[float, float]:
    """Return the rate, and the time of the first sample. A time of day or a date is not kept."""
    done = 0
    for piece in stamps():
        if (bad := np.flatnonzero(~(np.abs(piece) < 1e20))).size:
            raise InputError(f"Sample {done + bad[0] + 1} has no time stamp. Fill it in, or delete the row.")
        done += len(piece)
    if clock:
        return steady_rate(lambda: _unwrapped(stamps), given), 0.0
    unit = seconds(column.unit) or seconds(column.name)
    if unit is None:
        rate = steady_rate(stamps, given)
        scales = (1.0, 1e-3, 1e-6, 1e-9, 1 / given) if given else ()
        unit = next((scale for scale in scales if given and abs(rate / scale / given - 1) < 0.01), None)
        if unit is None and rate < 20:
            raise InputError(
                f"Its time column steps by {1 / rate:g}, which is too long for seconds. "
                "Put the unit in its heading, as in 'time (ms)', or give the matching --rate."
            )
        if unit in (None, 1.0):
            return rate, _start(stamps, 1.0)
    scale = unit or 1.0
    return steady_rate(lambda: (piece * scale for piece in stamps()), given), _start(stamps, scale)


def _start(stamps: Stamps, scale: float) -> float:
    first = float(next(iter(stamps()))[0]) * scale
    return first if abs(first) < 1e7 else 0.0


def _unwrapped(stamps: Stamps) -> Iterator[np.ndarray]:
    """Yield stamps that keep rising, where the file's start again at the hour, at noon or at midnight."""
    before, added = None, 0.0
    for piece in stamps():
        moves = np.diff(piece, prepend=piece[0] if before is None else before)
        hours = added + np.cumsum(np.where(moves < -3000, np.rint(-moves / 3600), 0))
        yield piece + 3600 * hours
        before, added = piece[-1], hours[-1]
