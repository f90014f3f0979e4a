"""A table's clocks and counters, and the time axis that they give."""

from collections.abc import Iterator

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.formats.table.layout import Column
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.time_stamps import rate_of, steady_rate, steps, without_date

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


def counter_axis(counts: Columns, column: Column) -> tuple[float | None, float]:
    """Return the rate and the start, if the heading has the interval. Refuse a counter that skips.

    It may start again from its top.
    """
    ends = [(block.min(), block.max()) for _, block in counts.blocks()]
    wrap = -np.ptp(ends)
    for first, moves in steps(counts):
        if (jumps := np.flatnonzero((moves != 1) & ((moves != wrap) | (wrap > -2)))).size:
            raise InputError(
                f"Its sample numbers are uneven at sample {first + jumps[0] + 2}. "
                "Put missing rows back with empty cells, or delete that column."
            )
    if column.interval is None:
        return None, 0.0
    return (rate := rate_of(column.interval)), without_date(counts.take(0, 1).item() / rate)


def time_axis(stamps: Columns, column: Column, clock: bool, given: float | None) -> tuple[float, float]:
    """Return the rate, and the time of the first sample. A time of day or a date is not kept."""
    for first, block in stamps.blocks():
        if (bad := np.flatnonzero(~(np.abs(block) < 1e20))).size:
            raise InputError(f"Sample {first + bad[0] + 1} has no time stamp. Fill it in, or delete the row.")
    if clock:
        return steady_rate(Columns(_unwrapped(stamps)), given), 0.0
    unit = seconds(column.unit) or seconds(column.name)
    rate = steady_rate(stamps, given) if unit in (None, 1) else 0.0
    if unit is None:
        scales = (1.0, 1e-3, 1e-6, 1e-9, 1 / given) if given else ()
        unit = next((scale for scale in scales if given and abs(rate / scale / given - 1) < 0.01), None)
        if unit is None and rate < 20:
            raise InputError(
                f"Its time column steps by {1 / rate:g}, which is too long for seconds. "
                "Put the unit in its heading, as in 'time (ms)', or give the matching --rate."
            )
    if unit and unit != 1:
        stamps = Columns(block * unit for _, block in stamps.blocks())
        rate = steady_rate(stamps, given)
    return rate, without_date(stamps.take(0, 1).item())


def _unwrapped(stamps: Columns) -> Iterator[np.ndarray]:
    """Yield stamps that keep rising, where the file's start again at the hour, at noon or at midnight."""
    before, added = stamps.take(0, 1).item(), 0.0
    for _, block in stamps.blocks():
        moves = np.diff(block[0], prepend=before)
        hours = added + np.cumsum(np.where(moves < -3000, np.rint(-moves / 3600), 0))
        yield block + 3600 * hours
        before, added = block[0, -1], hours[-1]
