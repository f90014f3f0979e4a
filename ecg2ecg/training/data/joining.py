"""Laying spans of signal end to end, with gaps between: the pieces of a long recording, or several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.errors import InputError
from ecg2ecg.recording import Annotation, Recording, Source, find_channel

MAX_TRAINING_S, MAX_POOLED_S = 600, 3600  # They bound the time and the memory of a fit.
_LEAST_SHARE_S = 4  # of each of very many recordings, which then exceed the bound
_PIECES = 20
_PIECE_GAP_S = 1
_RECORDING_GAP_S = 6  # beyond the reach of the front ends


def fair_share_s(durations_s: Sequence[float], *, pooled: bool = False) -> float:
    """Return the most that one recording may give, so that all keep to the bound. Short ones stay whole."""
    left: float = MAX_POOLED_S if pooled else MAX_TRAINING_S
    for done, duration in enumerate(sorted(durations_s)):
        if duration > (share := left / (len(durations_s) - done)):
            return max(share, _LEAST_SHARE_S)
        left -= duration
    return max(durations_s) + 1


def shortened(source: Source, first: int, last: int, most_s: float) -> Recording:
    """Return the samples `first` to `last`, or evenly spaced pieces of them if they last over `most_s`."""
    most, count = most_s * source.rate, max(int(_PIECES * most_s / MAX_TRAINING_S), 1)
    if last - first <= most:
        return source.take(first, last)
    length = int((most - (count - 1) * round(_PIECE_GAP_S * source.rate)) / count)
    begins = np.linspace(first, last - length, count, dtype=int)
    return _end_to_end([source.take(begin, begin + length) for begin in begins], _PIECE_GAP_S)[0]


def join(
    recordings: Mapping[str, Recording], inputs: Sequence[str], targets: Sequence[str]
) -> tuple[Recording, list[float]]:
    """Return the named channels of all, end to end at the lowest rate, and the time at which each begins."""
    rate = min(recording.rate for recording in recordings.values())
    names = list(dict.fromkeys([*inputs, *targets]))
    parts = [_at_rate(_select(recording, names, label), rate) for label, recording in recordings.items()]
    # A model knows one resting level for each input, while each amplifier has its own.
    levels = [np.median(bridge_gaps(part.signals[: len(set(inputs))]), axis=1) for part in parts]
    for part, level in zip(parts, levels, strict=True):
        part.signals[: len(level)] += (levels[0] - level)[:, None]
    return _end_to_end(parts, _RECORDING_GAP_S)


def _select(recording: Recording, names: Sequence[str], label: str) -> Recording:
    for name in names:
        try:
            unit = recording.units[find_channel(recording.names, name)]
        except InputError:
            raise InputError(
                f"Channel {name!r} is not in {label}, which has: {', '.join(recording.names)}. "
                "Choose --inputs and --targets that every recording has, or leave that one out."
            ) from None
        if unit != "mV":
            raise InputError(f"{name} is in {unit} in {label}, so it is no voltage. Choose other channels.")
    return recording.select(names)


def _at_rate(recording: Recording, rate: float) -> Recording:
    if recording.rate == rate:
        return recording
    from scipy.signal import resample_poly  # It takes a second to import.

    up, down = Fraction(rate / recording.rate).limit_denominator(5000).as_integer_ratio()
    signals = resample_poly(bridge_gaps(recording.signals), up, down, axis=1, padtype="median")
    nearest = np.rint(np.arange(signals.shape[1]) * down / up).astype(int)
    signals[np.isnan(recording.signals).take(nearest, axis=1, mode="clip")] = np.nan
    return replace(recording, signals=signals, rate=rate)


def _end_to_end(parts: Sequence[Recording], gap_s: float) -> tuple[Recording, list[float]]:
    head = parts[0]
    gap = round(gap_s * head.rate)
    starts = head.start + np.cumsum([0, *(part.samples + gap for part in parts[:-1])]) / head.rate
    padded = [np.pad(part.signals, ((0, 0), (0, gap)), constant_values=np.nan) for part in parts]
    notes = [
        Annotation(time - part.start + start, label)
        for part, start in zip(parts, starts.tolist(), strict=True)
        for time, label in part.annotations
    ]
    simulated = any(part.simulated for part in parts)
    joined = replace(head, signals=np.hstack(padded)[:, :-gap], annotations=notes, simulated=simulated)
    return joined, starts.tolist()
