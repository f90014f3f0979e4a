"""Parts of a recording that each have their own channels, rate and start, brought onto one time axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.labels import millivolts


def join(parts: Sequence[Contents], **rest: Any) -> Contents:
    """Join parts at the fastest rate, to which slower ones are interpolated linearly. The rest is gap.

    Channels of one label that follow each other become one. Voltages become mV.
    """
    if not (parts := [part for part in parts if part.samples]):
        raise DamagedFile("It holds no signal.")
    rates, origin = [part.rate or 0 for part in parts], min(part.start for part in parts)
    if not all(1e-6 < rate < 1e9 for rate in rates) or not all(abs(part.start) < 1e12 for part in parts):
        raise DamagedFile("A channel's rate or start is not a usable number.")
    rate, spans = max(rates), []
    # Channels that share a converter start and end up to a sample apart, which is no gap.
    for part, own_rate in zip(parts, rates, strict=True):
        begin = 0 if (lag := (part.start - origin) * rate) < 0.999 else round(lag)
        spans.append(range(begin, begin + round(part.samples * rate / own_rate)))
    ends = {span.stop for span in spans}
    samples = max(ends) - (max(ends) - 1 in ends)
    if samples > 100 * sum(part.samples * len(part.labels) for part in parts) + 10**6:
        raise InputError("Its parts lie so far apart in time that it is nearly all gap. Export them apart.")
    kinds, rows = _channels(parts, spans)

    def load(first: int, last: int) -> np.ndarray:
        signals = np.full((len(kinds), last - first), np.nan)
        for part, own_rate, span, own_rows in zip(parts, rates, spans, rows, strict=True):
            if (low := max(first, span.start)) < (high := min(last, span.stop)):
                values = _resampled(part, own_rate / rate, low - span.start, high - span.start)
                scales = [[millivolts(unit) or 1] for unit in part.units]
                signals[own_rows, low - first : high - first] = values * scales
        return signals

    return Contents([label for label, _ in kinds], [unit for _, unit in kinds], rate, samples, load, **rest)


def _channels(parts: Sequence[Contents], spans: list[range]) -> tuple[list[tuple[str, str]], list[list[int]]]:
    """Return the label and unit of each joined channel, and which of those each part's channels fill."""
    kinds: list[tuple[str, str]] = []
    filled: list[list[range]] = []
    rows: list[list[int]] = [[] for _ in parts]
    for part, span, own_rows in zip(parts, spans, rows, strict=True):
        for label, unit in zip(part.labels, part.units, strict=True):
            kind = label, "mV" if millivolts(unit) else unit
            ended = (at for at, own in enumerate(filled) if own[-1].start < span.start >= own[-1].stop - 1)
            if (row := next((at for at in ended if kinds[at] == kind), len(kinds))) == len(kinds):
                kinds.append(kind)
                filled.append([])
                limits.check_shape(len(kinds), span.stop)
            filled[row].append(span)
            own_rows.append(row)
    # Of channels with one label, the first keeps it unchanged. That should be a rhythm strip, not its piece.
    in_place = sorted(range(len(kinds)), key=kinds.__getitem__)
    longest_first = sorted(in_place, key=lambda row: (kinds[row], -sum(map(len, filled[row]))))
    moved = dict(zip(longest_first, in_place, strict=True))
    return kinds, [[moved[row] for row in own_rows] for own_rows in rows]


def _resampled(part: Contents, step: float, first: int, last: int) -> np.ndarray:
    """Return samples `first` up to `last` of a grid whose samples lie `step` of the part's own apart."""
    if step == 1:
        return part.load(first, last)
    at = np.arange(first, last) * step
    low, high = min(int(at[0]), part.samples - 1), min(int(at[-1]) + 2, part.samples)
    return np.array([np.interp(at, np.arange(low, high), channel) for channel in part.load(low, high)])
