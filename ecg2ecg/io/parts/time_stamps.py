"""The sampling rate behind time stamps, which may be rounded, and the rows that a device lost."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.rows import peek

_EXACT = 2e-9  # twice the resolution of the stamps that we write, in seconds
_DOUBT = 5e-4  # the share of the rate that stamps shared by several samples may leave open
_MOST_LOST = 10**6  # rows, beyond as many as there are


def rate_of(interval: float) -> float:
    """Return the rate of an interval in seconds, which may be rounded, as 0.00277778 is for 360 Hz."""
    if not 1e-9 < interval < 1e9:
        raise DamagedFile("Its sampling interval is not a usable number of seconds.")
    rate = 1 / interval
    return round(rate, 1) if math.isclose(round(rate, 1), rate, rel_tol=5e-6) else rate


def without_date(start: float) -> float:
    """Return a first sample's time in seconds, or 0 for one so late that it must be a date."""
    return start if abs(start) < 1e7 else 0.0


def steady_rate(stamps: Columns, given: float | None = None) -> float:
    """Return the roundest rate that explains the stamps, per unit of theirs. `given` is tried first."""
    count, origin = stamps.length, stamps.take(0, 1).item()

    def elapsed() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the sample numbers of each block, and its times since the first stamp."""
        return ((first + np.arange(len(times)), times - origin) for first, (times,) in stamps.blocks())

    moment = math.fsum(((index - (count - 1) / 2) * times).sum() for index, times in elapsed())
    step = moment / (count * (count**2 - 1) / 12)  # by least squares

    @cache
    def spread(step: float) -> float:
        errors = (times - index * step for index, times in elapsed())
        return float(np.ptp([(error.min(), error.max()) for error in errors]))

    if not step > 0 or (spread(step) > step / 4 and not _only_rounded(stamps, spread(step))):
        _, worst = max((errors.max(), first + errors.argmax()) for first, errors in _departures(stamps))
        raise InputError(
            f"Its time stamps are uneven, most of all at sample {worst + 2}. "
            "Put missing rows back with empty cells, or delete the time column and give --rate."
        )
    tolerance = 1.5 * spread(step) + _EXACT
    if given and spread(1 / given) <= tolerance:
        return given
    if spread(step) > max(2.5 * step, _DOUBT * step * (count - 1)):
        raise InputError("Its time stamps are too coarse to tell the rate. Give the matching --rate.")
    return _roundest(1 / step, lambda rate: spread(1 / rate) <= tolerance)


def _roundest(rate: float, fits: Callable[[float], bool]) -> float:
    candidates = (round(rate, digits) for digits in range(7))
    return float(next((candidate for candidate in candidates if candidate and fits(candidate)), rate))


def steps(stamps: Columns) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first sample of each block, and the step from each of its stamps to the next."""
    for first, (times,) in stamps.blocks():
        if first + 1 < stamps.length:
            yield first, np.diff(stamps.take(first, first + len(times) + 1)[0])


def _departures(stamps: Columns) -> Iterator[tuple[int, np.ndarray]]:
    """Yield, as `steps` does, how far each step is from the usual one."""
    usual = np.median(next(steps(stamps))[1])
    return ((first, np.abs(moves - usual)) for first, moves in steps(stamps))


def _only_rounded(stamps: Columns, spread: float) -> bool:
    """Return whether rounding, as to whole ms at 977 Hz, explains the spread. Two jumps are lost rows."""
    latest = np.diff(stamps.take(max(stamps.length - 1001, 0), stamps.length))
    rising = all(moves.min() >= 0 for _, moves in steps(stamps))
    for resolution in 10.0 ** -np.arange(7):
        ticks = latest / resolution
        if np.abs(ticks - np.round(ticks)).max() < 0.01 and ticks.max() > 0.5:
            odd = sum(np.count_nonzero(errors > resolution / 20) for _, errors in _departures(stamps))
            return bool(spread < 1.1 * resolution and odd > 2 and rising)
    return False


def with_gaps(blocks: Iterable[np.ndarray], advance: Callable[[np.ndarray], np.ndarray]) -> Columns:
    """Return the signal with a gap for each lost row. The blocks' first channel is a counter or a clock.

    `advance` turns the steps of that channel into whole samples.
    """
    columns, before, rows = Columns(), np.empty(0), 0
    for block in filter(np.size, blocks):
        moves = np.append([] if rows else [1], advance(np.diff(np.append(before, block[0]))))
        allowed = 2 * (rows + len(moves)) + _MOST_LOST - columns.length
        if (bad := np.flatnonzero(~((moves >= 1) & (np.cumsum(moves) <= allowed)))).size:
            raise InputError(
                f"Its clock or counter stops, runs backwards or leaps at sample {rows + bad[0] + 1}. "
                "Split the file there."
            )
        at = np.cumsum(moves).astype(int) - 1
        spaced = np.full((len(block) - 1, at[-1] + 1), np.nan)
        spaced[:, at] = block[1:]
        columns.append(spaced)
        before, rows = block[0, -1:], rows + len(moves)
    if lost := columns.length - rows:
        warn(f"Samples that the device lost are kept as gaps: {lost}.")
    return columns


def by_clock(blocks: Iterable[np.ndarray], tick: float) -> tuple[Columns, float | None, float]:
    """Return the signal `with_gaps`, its rate and first stamp, by a jittery clock of `tick` seconds."""
    head, blocks = peek(blocks)
    if head.shape[1] < 2:
        return Columns([head[1:]]), None, 0.0
    usual, elapsed, jitter = np.median(np.diff(head[0])), 0.0, 0.0

    def advance(ticks: np.ndarray) -> np.ndarray:
        nonlocal elapsed, jitter
        moves = np.rint(ticks / usual) if usual > 0 else np.zeros(len(ticks))
        elapsed += ticks.sum()
        jitter = np.abs(ticks[moves == 1] - usual).max(initial=jitter)
        return moves

    columns = with_gaps(blocks, advance)
    intervals, elapsed, slack = columns.length - 1, elapsed * tick, 2 * jitter * tick + _EXACT
    rate = _roundest(intervals / elapsed, lambda rate: abs(intervals / rate - elapsed) <= slack)
    return columns, rate, head[0, 0]
