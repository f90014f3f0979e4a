"""How an implanted device stores its channels, and a lab recording as that device would store it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecg2ecg.dsp.gaps import bridge_gaps, runs
from ecg2ecg.dsp.kinds import surface_channels
from ecg2ecg.errors import InputError
from ecg2ecg.leads import name_key
from ecg2ecg.recording import Recording, Source, find_channel

PACES = ("AP", "VP")
_ORDERS = (2, 1, 3, 2, 1, 4)  # that training goes through; the first is the nominal one
_CORNER_ERROR = 1.3  # the most that training moves a corner, as a factor either way
_VARIANT_S, _FADE_S = 2.0, 0.2
_BEFORE_PACE_S = 0.003  # A marker or a detected spike may lie a little after the stimulus begins.
_LONGEST_BLANK_S = 0.25
_AUTO_RANGE_S, _HEADROOM = 30, 1.5
_LOWEST_LOW_PASS_HZ = 5
_MOST_OVERLOAD = 30  # the signal over the range: midway between a right range and one that is given in V


@dataclass(frozen=True)
class StoredChannel:
    """One channel's pass band, the ±mV at which it clips, and how long it is blanked after a pace."""

    band_hz: tuple[float, float] | None = None
    range_mv: float | None = None
    blank_ms: float | None = None


@dataclass(frozen=True)
class Implant:
    """How a device stores its channels. `ecg2ecg.io.read_implant` makes one from a file, and checks it."""

    rate: float
    bits: int | None = None
    channels: Mapping[str, StoredChannel] = field(default_factory=dict)

    def is_slower_than(self, rate: float) -> bool:
        """Whether a recording at this rate is too fast to be the device's own."""
        return rate > 1.2 * self.rate

    def channel(self, name: str) -> StoredChannel:
        described = (own for key, own in self.channels.items() if name_key(key) == name_key(name))
        return next(described, StoredChannel())


class _Circuit(NamedTuple):
    """What a description leaves open. The defaults are the nominal device."""

    order: int = _ORDERS[0]
    corner_factors: tuple[float, float] = (1.0, 1.0)
    disconnects: bool = True  # Whether blanking keeps the stimulus out of the filters.


class Emulated:
    """A source at the device's rate, with `channels` as the device would store them.

    The other channels are only resampled. By default, `channels` are those of the description, or else all
    that are no surface leads. If `varied`, the filters change every two seconds, within what a rough
    description leaves open: a model that learns from that does not depend on one exact filter.
    """

    def __init__(
        self, source: Source, implant: Implant, channels: Sequence[str] | None = None, *, varied: bool = False
    ) -> None:
        if implant.rate > 1.1 * source.rate:
            raise InputError(
                f"The implant's rate of {implant.rate:g} Hz is above the recording's {source.rate:g} Hz, so "
                "its signal cannot be emulated. Check both rates."
            )
        ratio = Fraction(implant.rate / source.rate).limit_denominator(20_000)
        self._up, self._down = ratio.as_integer_ratio()
        self.names, self.rate, self.start = source.names, float(implant.rate), source.start
        self.samples = (source.samples - 1) * self._up // self._down + 1
        self._source, self._bits, self._varied = source, implant.bits, varied
        opening = source.take(0, round(_AUTO_RANGE_S * source.rate)).select(self.names)
        rows = (find_channel(self.names, name) for name in channels or stored_names(opening, implant))
        self._stored = {row: implant.channel(self.names[row]) for row in rows}
        for row, stored in self._stored.items():
            sizes = np.abs(_filtered(bridge_gaps(opening.signals[[row]])[0], source.rate, stored, _Circuit()))
            _check_signal_survives(self.names[row], stored, self.rate, sizes)
            if implant.bits and not stored.range_mv:  # The device is taken to have chosen a gain that fits.
                self._stored[row] = replace(stored, range_mv=_HEADROOM * sizes.max() + 1e-9)

    def take(self, first: int, last: int) -> Recording:
        from scipy.signal import resample_poly  # It takes a second to import.

        first, last, _ = slice(first, last).indices(self.samples)
        margin = math.ceil(max(map(_settling_s, [StoredChannel(), *self._stored.values()])) * self.rate)
        begin = max(first - margin, 0) // self._up * self._up  # Here, both rates have a sample.
        lab = self._source.take(*(edge * self._down // self._up for edge in (begin, last + margin)))
        lab = lab.select(self.names)
        paces = _pace_times(lab) if any(own.blank_ms for own in self._stored.values()) else np.empty(0)
        analog = bridge_gaps(lab.signals).copy()
        for row in self._stored:
            analog[row] = self._amplified(analog[row], lab, row, paces)
        signals = resample_poly(analog, self._up, self._down, axis=1, padtype="edge")
        times = lab.start + np.arange(signals.shape[1]) / self.rate
        for row, stored in self._stored.items():
            signals[row] = np.where(_blanked(times, paces, stored), 0, self._digitized(signals[row], stored))
        nearest = np.rint((times - lab.start) * lab.rate).astype(int)
        signals[np.isnan(lab.signals).take(nearest, axis=1, mode="clip")] = np.nan
        return replace(lab, signals=signals, rate=self.rate).take(first - begin, last - begin)

    def _amplified(self, signal: np.ndarray, lab: Recording, row: int, paces: np.ndarray) -> np.ndarray:
        stored, times = self._stored[row], lab.time
        without_stimuli = bridge_gaps(np.where(_blanked(times, paces, stored), np.nan, signal)[None])[0]
        if not self._varied:
            return _filtered(without_stimuli, lab.rate, stored, _Circuit())
        mixed = np.zeros(len(signal))
        turns = (times - self.start) / _VARIANT_S
        fade, settling = _FADE_S / _VARIANT_S, _settling_s(stored) / _VARIANT_S
        for turn in range(math.floor(turns[0] - fade), math.ceil(turns[-1] + fade)):
            part = slice(*np.searchsorted(turns, [turn - settling, turn + 1 + fade]))
            circuit = _circuit(turn, row)
            weight = ((0.5 - np.abs(turns[part] - turn - 0.5)) / fade + 0.5).clip(0, 1)
            amplifier_input = without_stimuli if circuit.disconnects else signal
            mixed[part] += weight * _filtered(amplifier_input[part], lab.rate, stored, circuit)
        return mixed

    def _digitized(self, signal: np.ndarray, stored: StoredChannel) -> np.ndarray:
        if not stored.range_mv:
            return signal
        if not self._bits:
            return signal.clip(-stored.range_mv, stored.range_mv)
        levels = 2 ** (self._bits - 1)
        step = stored.range_mv / levels
        return np.rint(signal / step).clip(-levels, levels - 1) * step


def stored_names(recording: Recording, implant: Implant) -> list[str]:
    """Return the channels that the description names, or else the voltages that are no surface leads."""
    if not implant.channels:
        surface, units = surface_channels(recording), zip(recording.names, recording.units, strict=True)
        return [name for name, unit in units if unit == "mV" and name not in surface]
    try:
        return list(recording.select(list(implant.channels)).names)
    except InputError as error:
        raise InputError(f"{error} Name the implant's channels as this recording does.") from None


def _check_signal_survives(name: str, stored: StoredChannel, rate: float, sizes: np.ndarray) -> None:
    """Refuse a band or a range that leaves nothing of a channel, whose filtered values have `sizes`."""
    high_pass, low_pass = stored.band_hz or (0, math.inf)
    if high_pass >= rate / 2 or low_pass < _LOWEST_LOW_PASS_HZ:
        raise InputError(
            f"{name}: band_hz leaves no signal. The high-pass must lie below half the rate, {rate / 2:g} Hz, "
            f"and the low-pass at {_LOWEST_LOW_PASS_HZ} Hz or above."
        )
    size = np.quantile(sizes, 0.99) if sizes.size else 0
    if stored.range_mv and size > _MOST_OVERLOAD * stored.range_mv:
        raise InputError(
            f"{name}: range_mv is {stored.range_mv:g}, but the signal reaches {size:.3g} mV. "
            "Give the range in mV, and check the recording's unit."
        )


def _circuit(turn: int, row: int) -> _Circuit:
    draws = np.random.default_rng([turn + 1, row]).uniform(-1, 1, 2)
    low, high = (_CORNER_ERROR**draws).tolist()
    return _Circuit(_ORDERS[turn % len(_ORDERS)], (low, high), disconnects=turn % 4 < 2)


def _settling_s(stored: StoredChannel) -> float:
    """Return how long a filter needs to forget its start. It is also long enough to find the stimuli in."""
    return min(max(4 / stored.band_hz[0], 3.0), 60.0) if stored.band_hz and stored.band_hz[0] else 3.0


def _filtered(signal: np.ndarray, rate: float, stored: StoredChannel, circuit: _Circuit) -> np.ndarray:
    """Apply causal Butterworth filters, as an amplifier's are."""
    from scipy.signal import butter, sosfilt, sosfilt_zi

    corners = np.multiply(stored.band_hz or (0, 0), circuit.corner_factors)
    for corner, kind in zip(corners, ("highpass", "lowpass"), strict=True):
        if 0 < corner < 0.49 * rate and signal.size:
            sections = butter(circuit.order, corner, kind, fs=rate, output="sos")
            signal = sosfilt(sections, signal, zi=sosfilt_zi(sections) * signal[0])[0]
    return signal


def _pace_times(lab: Recording) -> np.ndarray:
    """Return the times of the pace markers, or else of the stimuli in the surface leads."""
    from ecg2ecg.dsp.stimuli import stimulus_times

    times = [time for time, label in lab.annotations if label in PACES]
    if not times and (leads := surface_channels(lab)):
        return np.sort(np.concatenate(list(stimulus_times(lab.select(leads)).values())))
    return np.array(times)


def _blanked(times: np.ndarray, paces: np.ndarray, stored: StoredChannel) -> np.ndarray:
    if not (stored.blank_ms and paces.size):
        return np.zeros(len(times), bool)
    latest = np.append(-np.inf, paces)[np.searchsorted(paces, times + _BEFORE_PACE_S, side="right")]
    return times - latest < stored.blank_ms / 1000


class Unblanked:
    """A source in which blanking that was written as missing samples is signal again, and no gap.

    A short run of missing samples is blanking if it begins at a pace marker, or if `channels`
    describes a blanking of about that length.
    """

    def __init__(self, source: Source, channels: Mapping[str, StoredChannel]) -> None:
        self.names, self.rate, self.start = source.names, source.rate, source.start
        self.samples, self._source, self._channels = source.samples, source, channels

    def take(self, first: int, last: int) -> Recording:
        part = self._source.take(first, last)
        if not any(np.isnan(part[name]).any() for name in self._channels):
            return part
        margin = math.ceil(2 * _LONGEST_BLANK_S * self.rate)
        begin = max(first - margin, 0)
        wider = self._source.take(begin, min(last + margin, self.samples))
        paces = np.array([time for time, label in wider.annotations if label in PACES])
        signals = wider.signals.copy()
        for name, stored in self._channels.items():
            signal = signals[find_channel(wider.names, name)]
            stated_s = (stored.blank_ms or 0) / 1000
            # A model of the implant has learned zeros there. For any other, a line is the least harm.
            filling = np.zeros(len(signal)) if stated_s else bridge_gaps(signal[None])[0]
            for low, high in runs(np.isnan(signal)).tolist():
                seconds = (high - low - 1) / self.rate
                at_a_pace = (np.abs(paces - wider.start - low / self.rate) < 0.02).any()
                if seconds < max(1.5 * stated_s, _LONGEST_BLANK_S * at_a_pace):
                    signal[low:high] = filling[low:high]
        return replace(part, signals=signals[:, first - begin :][:, : part.samples])
