"""Bringing channels that another device recorded into step with the ECG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.dsp.kinds import surface_channels
from ecg2ecg.dsp.lag import FEWEST_BEATS, Offset, measure_offset
from ecg2ecg.errors import InputError, check_number, check_type
from ecg2ecg.recording import MARKER_LABELS, Annotation, Recording, Source, find_channel


class Aligned:
    """A source in which `channels`, and the device's markers, no longer have their `offset`."""

    def __init__(self, source: Source, channels: Sequence[str], offset: Offset) -> None:
        check_number(offset.lag_ms, "The lag")
        check_number(offset.drift_ppm, "The drift")
        if not (abs(offset.lag_ms) < 1000 * source.samples / source.rate and abs(offset.drift_ppm) < 1e5):
            raise InputError(
                f"A lag of {offset.lag_ms:g} ms with a drift of {offset.drift_ppm:g} ppm leaves nothing to "
                "align. Give a lag within the recording's length, and a drift of less than 100000."
            )
        self.names, self.rate, self.start = source.names, source.rate, source.start
        self.samples, self._source = source.samples, source
        self._rows = [find_channel(source.names, name) for name in channels]
        self._lag_s, self._stretch = offset.lag_ms / 1000, 1 + offset.drift_ppm / 1e6

    def take(self, first: int, last: int) -> Recording:
        still = self._source.take(first, last)
        at = np.arange(first, first + still.samples) * self._stretch + self._lag_s * self.rate
        signals, markers = still.signals.copy(), []
        signals[self._rows] = np.nan
        if (inside := (at > -1e-6) & (at < self.samples - 1 + 1e-6)).any():
            begin = max(int(at[inside][0]) - 20, 0)  # Beyond 20 samples, a spline no longer feels its end.
            moved = self._source.take(begin, min(int(at[inside][-1]) + 21, self.samples))
            signals[np.ix_(np.array(self._rows, int), np.flatnonzero(inside))] = _interpolate(
                moved.signals[self._rows], at[inside] - begin
            )
            markers = [
                Annotation(self.start + (time - self.start - self._lag_s) / self._stretch, label)
                for time, label in moved.annotations
                if label in MARKER_LABELS
            ]
        others = [note for note in still.annotations if note.label not in MARKER_LABELS]
        return replace(still, signals=signals, annotations=[*others, *markers]).take(0, still.samples)


def _interpolate(signals: np.ndarray, at: np.ndarray) -> np.ndarray:
    count = signals.shape[1]
    values = make_interp_spline(np.arange(count), bridge_gaps(signals), k=min(5, count - 1), axis=1)(at)
    return np.where(np.isnan(signals).take(np.rint(at).astype(int), axis=1, mode="clip"), np.nan, values)


def aligned(
    source: Source, channels: Sequence[str], lag_ms: float | None, drift_ppm: float | None
) -> tuple[Aligned, Offset]:
    """Return the source with these channels in step, and the offset: the one given, or else as measured."""
    if lag_ms is not None or drift_ppm is not None:
        offset = Offset(lag_ms or 0, drift_ppm or 0)
        return Aligned(source, channels, offset), offset
    channels = [source.names[find_channel(source.names, name)] for name in channels]
    leads = [name for name in surface_channels(source.take(0, 1)) if name not in channels]
    if not leads or (measured := measure_offset(source, channels, leads, two_clocks=True)) is None:
        raise InputError(
            f"The lag of {', '.join(channels)} cannot be measured: that takes a surface lead, a channel that "
            f"sees the ventricles, and {FEWEST_BEATS} beats. Give it in ms, with --lag or lag_ms."
        )
    return Aligned(source, channels, measured), measured


def align(
    recording: Recording,
    channels: Sequence[str],
    *,
    lag_ms: float | None = None,
    drift_ppm: float | None = None,
) -> Recording:
    """Bring channels that another device recorded into step with the ECG. What they then lack is a gap.

    Args:
        lag_ms: How late they are at the first sample. If neither figure is given, both are measured.
        drift_ppm: How many µs later they become each second.
    """
    check_type(recording, Recording, "ecg2ecg.read(path)")
    source, _ = aligned(recording, recording.select(channels).names, lag_ms, drift_ppm)
    return source.take(0, recording.samples)
