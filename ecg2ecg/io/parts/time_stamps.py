"""The sampling rate behind time stamps, which may be rounded, and the rows that a device lost."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.rows import peek

# Goes through the stamps from the start each time that it is called, in pieces that fit in memory.
Stamps = Callable[[], Iterable[np.ndarray]]

_EXACT = 2e-9  # twice the resolution of the stamps that we write, in seconds
_DOUBT = 5e-4  # the share of the rate that stamps shared by several samples may leave open
_MOST_LOST = 10**6  # rows, beyond as many as there are


def rate_of(interval: float) -> float:
    """Return the rate of an interval in seconds, which may be rounded, as 0.00277778 is for 360 Hz."""
    if not 1e-9 < interval < 1e9:
        raise InputError("Its sampling interval is not a usable number of seconds. Export it again.")
    rate = 1 / interval
    return round(rate, 1) if math.isclose(round(rate, 1), rate, rel_tol=5e-6) else rate


def steady_rate(stamps: Stamps, given: float | None = None) -> float:
    """Return the roundest rate that explains the stamps, per unit of theirs. `given` is tried first."""
    sums = [(len(index), times.sum(), (index * times).sum(), times[-1]) for index, times in _indexed(stamps)]
    count, total, moment = (math.fsum(part[at] for part in sums) for at in range(3))
    step = (moment - total * (count - 1) / 2) / (count * (count**2 - 1) / 12)

    @cache
    def spread(step: float) -> float:
        errors = (times - index * step for index, times in _indexed(stamps))
        return float(np.ptp([(error.min(), error.max()) for error in errors]))

    if not step > 0 or (spread(step) > step / 4 and not _only_rounded(stamps, spread(step))):
        raise InputError(
            f"Its time stamps are uneven, most of all at sample {_worst_step(stamps) + 2}. "
            "Put missing rows back with empty cells, or delete the time column and give --rate."
        )
    tolerance = 1.5 * spread(step) + _EXACT
    if given and spread(1 / given) <= tolerance:
        return given
    if spread(step) > max(2.5 * step, _DOUBT * sums[-1][3]):
        raise InputError("Its time stamps are too coarse to tell the rate. Give the matching --rate.")
    return _roundest(1 / step, lambda rate: spread(1 / rate) <= tolerance)


def _roundest(rate: float, fits: Callable[[float], bool]) -> float:
    candidates = (round(rate, digits) for digits in range(7))
    return float(next((candidate for candidate in candidates if candidate and fits(candidate)), rate))


def _indexed(stamps: Stamps) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the sample numbers of each piece, and its times since the first stamp."""
    done, origin = 0, 0.0
    for piece in stamps():
        origin = origin if done else piece[0]
        yield np.arange(done, done + len(piece), dtype=float), piece - origin
        done += len(piece)


def steps(stamps: Stamps) -> Iterator[np.ndarray]:
    """Yield the differences between neighbouring stamps, in pieces."""
    before = np.empty(0)
    for piece in stamps():
        if len(joined := np.append(before, piece)) > 1:
            yield np.diff(joined)
        before = joined[-1:]


def _worst_step(stamps: Stamps) -> int:
    usual, done, worst = np.median(next(steps(stamps))), 0, (-1.0, 0)
    for piece in steps(stamps):
        errors = np.abs(piece - usual)
        worst = max(worst, (errors.max(), done + int(errors.argmax())))
        done += len(piece)
    return worst[1]


def _only_rounded(stamps: Stamps, spread: float) -> bool:
    """Return whether rounding, as to whole ms at 977 Hz, explains the spread. Two jumps are lost rows."""
    usual, latest, least = np.median(next(steps(stamps))), np.empty(0), math.inf
    for piece in steps(stamps):
        latest, least = np.append(latest, piece)[-1000:], min(least, piece.min())
    for resolution in 10.0 ** -np.arange(7):
        ticks = latest / resolution
        if np.abs(ticks - np.round(ticks)).max() < 0.01 and ticks.max() > 0.5:
            odd = sum(np.count_nonzero(np.abs(piece - usual) > resolution / 20) for piece in steps(stamps))
            return bool(spread < 1.1 * resolution and odd > 2 and least >= 0)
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


def by_clock(blocks: Iterable[np.ndarray], tick: float) -> tuple[Columns, float | None]:
    """Return the signal `with_gaps` and its rate, by a clock of `tick` seconds that may jitter a little."""
    head, blocks = peek(blocks)
    if head.shape[1] < 2:
        return Columns([head[1:]]), None
    usual, elapsed, jitter = np.median(np.diff(head[0])), 0.0, 0.0

    def advance(ticks: np.ndarray) -> np.ndarray:
        nonlocal elapsed, jitter
        moves = np.rint(ticks / usual) if usual > 0 else np.zeros(len(ticks))
        elapsed += ticks.sum()
        jitter = np.abs(ticks[moves == 1] - usual).max(initial=jitter)
        return moves

    columns = with_gaps(blocks, advance)
    intervals, elapsed, slack = columns.length - 1, elapsed * tick, 2 * jitter * tick + _EXACT
    return columns, _roundest(intervals / elapsed, lambda rate: abs(intervals / rate - elapsed) <= slack)
