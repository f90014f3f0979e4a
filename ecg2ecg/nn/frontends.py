"""Front ends: from electrograms at any rate to features at the rate of a band, through finite filters only.

Each works in two stages. `clean` gives the electrograms at 512 Hz, and `features` reduces those to
the band's rate. Sample n of either lies at n / rate seconds on the recording's time axis, so a chunk
gives the same values as the whole.
"""

import math
from functools import partial
from operator import itemgetter

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.nn.filters import FilterBank, Resampler, resample, shift, trailing_sum
from ecg2ecg.nn.streaming import Samples, local
from ecg2ecg.passband import MONITOR, Passband

FINE_RATE = 512  # of the cleaned electrograms, whose deflections reach up to about 230 Hz
OVERSAMPLING = FINE_RATE // MONITOR.rate
USABLE_BAND = 0.45  # of a sampling rate

_BASELINE_REACH_S = 2.5  # By then, the response of a 0.5 Hz high-pass has all but died away.
_MAINS_HZ = (50, 60, 100, 120, 150, 180)
_ENVELOPE_BANDS_HZ = ((12, 40), (40, 100), (100, 230))


class FrontEnd(nn.Module):
    """Gives `width` features per channel, which depend on `past_s` before and `ahead_s` after.

    The first `signed` of them change their sign with the poles, and the others stay.
    """

    width: int
    signed: int
    past_s: float
    ahead_s: float
    _reach: int  # of `_features`, in samples at 512 Hz; one more in the past, for a slope

    def __init__(self, channels: int, bandwidth_hz: float | None = None, band: Passband = MONITOR) -> None:
        super().__init__()
        self.channels, self.band = channels, band
        self.bandwidth_hz = bandwidth_hz or self.default_bandwidth_hz(band)
        self.step = FINE_RATE // band.rate

    @staticmethod
    def default_bandwidth_hz(band: Passband) -> float:
        raise NotImplementedError

    def fit(self, signals: Tensor, rate: float) -> None:
        """Learn the scales of a patient's training signal, `(channels, samples)` in mV."""

    def forward(self, signals: Tensor, rate: float) -> Tensor:
        """Map `(..., channels, samples)` at `rate` to `(..., channels × width, samples)` at the band's."""
        if signals.ndim > 2:
            return torch.stack([self(one, rate) for one in signals])
        count = math.floor((signals.shape[1] - 1) * self.band.rate / rate + 1e-6) + 1
        return self.features(self.clean(signals, rate, 0.0, count * self.step))

    def clean(self, signals: Samples, rate: float, first: float, count: int | None = None) -> Samples:
        """Return `count` samples at 512 Hz, the first at the fractional index `first` of `signals`."""
        return resample(signals, rate, FINE_RATE, self.bandwidth_hz, first, count)

    def features(self, electrograms: Samples) -> Samples:
        """Return `(channels × width, samples)` at the band's rate, one channel after another."""
        return local(
            self._features, electrograms, past=self._reach + 1, ahead=self._reach, rate=self.band.rate
        )

    def linear(self, features: Samples) -> Samples:
        """Return the first feature of each channel, which is the signal itself, filtered and scaled."""
        return local(itemgetter(slice(None, None, self.width)), features)

    def linear_scale(self) -> Tensor | float:
        """Return the mV that a unit of that feature stands for, in each channel."""
        return 1.0

    def baseline_gain(self, hertz: np.ndarray) -> np.ndarray:
        """Return the complex gain of the high-pass filter that takes the baseline out of that feature.

        Unless a subclass says otherwise, the baseline is the mean over the last second, taken twice.
        """
        return 1 - (np.sinc(hertz) * np.exp(-1j * np.pi * hertz)) ** 2

    def _features(self, electrograms: Tensor) -> Tensor:
        raise NotImplementedError


class Lowpass(FrontEnd):
    """The papers' preprocessing: the inputs pass the same zero-phase filters as the reference ECG.

    The high-pass has the gain of a second-order Butterworth filter run forward and backward.
    """

    width = signed = 1

    def __init__(self, channels: int, bandwidth_hz: float | None = None, band: Passband = MONITOR) -> None:
        super().__init__(channels, bandwidth_hz, band)
        half = band.samples(_BASELINE_REACH_S)
        gain = 1 - reference_gain(np.fft.rfftfreq(32 * band.rate, 1 / band.rate))
        self.baseline = FilterBank(np.roll(np.fft.irfft(gain), half)[: 2 * half + 1])
        self._reach = half * self.step
        self.past_s = self.ahead_s = _BASELINE_REACH_S + Resampler.reach_s(self.bandwidth_hz)

    @staticmethod
    def default_bandwidth_hz(band: Passband) -> float:
        return band.high_hz

    def baseline_gain(self, hertz: np.ndarray) -> np.ndarray:
        return reference_gain(hertz)

    def _features(self, electrograms: Tensor) -> Tensor:
        signals = electrograms[:, :: self.step]
        # Near an edge, the baseline is the weighted mean of the samples that exist.
        sums = self.baseline(torch.cat([signals, torch.ones_like(signals[:1])]))[:, 0]
        return signals - sums[:-1] / sums[-1:]


class Raw(FrontEnd):
    """Gives the signal itself, less its baseline and in units of its standard deviation.

    Nothing is blanked, and no hum is cancelled: that is left to the network's own first layers.
    """

    width = signed = 1
    _reach = 0

    def __init__(self, channels: int, bandwidth_hz: float | None = None, band: Passband = MONITOR) -> None:
        super().__init__(channels, bandwidth_hz, band)
        # A method may read the electrograms up to the end of a feature's sample.
        self.ahead_s = Resampler.reach_s(self.bandwidth_hz) + (self.step - 1) / FINE_RATE
        self.past_s = self.ahead_s + 2
        self.spread = nn.Buffer(torch.ones(channels, 1))

    @staticmethod
    def default_bandwidth_hz(band: Passband) -> float:
        return math.floor(USABLE_BAND * band.rate)

    def fit(self, signals: Tensor, rate: float) -> None:
        electrograms = self.clean(signals, rate, 0.0, int(signals.shape[1] / rate * FINE_RATE))
        self.spread.copy_(electrograms.std(dim=1, keepdim=True) + 1e-6)

    def clean(self, signals: Samples, rate: float, first: float, count: int | None = None) -> Samples:
        sound = local(lambda values: torch.ones_like(values[:1], dtype=torch.bool), signals)
        baseline = _baseline(round(rate), _baseline(round(rate), signals, sound), sound)
        return super().clean(local(torch.sub, signals, baseline), rate, first, count)

    def linear_scale(self) -> Tensor:
        return self.spread

    def _features(self, electrograms: Tensor) -> Tensor:
        return electrograms[:, :: self.step] / self.spread


class Wideband(FrontEnd):
    """Keeps the whole EGM band, and hardly looks ahead.

    Stimulus artefacts are blanked, and the baseline and mains hum removed. The features of a
    channel are then: the signal within the band; the same, compressed; the same with sharp local
    deflections turned down, which bares the far field of the ventricles; and the log envelope of
    each band that the sampling rate holds.
    """

    signed = 3

    def __init__(self, channels: int, bandwidth_hz: float | None = None, band: Passband = MONITOR) -> None:
        super().__init__(channels, bandwidth_hz, band)
        bandwidth_hz = self.bandwidth_hz
        time = np.arange(-16, 17) / FINE_RATE
        taper = np.hamming(len(time))

        def below(hertz: float) -> np.ndarray:  # SciPy's firwin would add a second of import to synthesis.
            taps = np.sinc(2 * hertz * time) * taper
            return taps / taps.sum()

        bands = [below(high) - below(low) for low, high in _ENVELOPE_BANDS_HZ if low < 0.8 * bandwidth_hz]
        self.width = self.signed + len(bands)
        self.notch = FilterBank(_mains_notch(), ahead=0)
        self.low = FilterBank(below(band.high_hz), stride=self.step)
        self.bands = FilterBank(np.stack(bands))
        self.envelope = FilterBank(np.hanning(11) / 5, stride=self.step)
        self.energy = FilterBank(np.hanning(21) / 10)
        self._reach = self.low.ahead + self.energy.ahead
        self.ahead_s = Resampler.reach_s(bandwidth_hz) + self._reach / FINE_RATE
        self.past_s = self.ahead_s + 3.15
        self.limit = nn.Buffer(torch.ones(channels, 1))
        self.sharpness = nn.Buffer(torch.ones(channels, 1))
        self.floor = nn.Buffer(torch.ones(channels, self.width, 1))
        self.mean = nn.Buffer(torch.zeros(channels, self.width, 1))
        self.spread = nn.Buffer(torch.ones(channels, self.width, 1))

    @staticmethod
    def default_bandwidth_hz(band: Passband) -> float:
        return _ENVELOPE_BANDS_HZ[-1][1]

    def fit(self, signals: Tensor, rate: float) -> None:
        # The usual height of a deflection: artefacts are too brief, or too rare, to move it.
        windows = signals.unfold(1, length := min(round(2 * rate), signals.shape[1]), length)
        heights = (windows - windows.median(dim=-1, keepdim=True).values).abs()
        tall = heights.kthvalue(math.ceil(0.99 * length), dim=-1).values
        tall = torch.where(tall > 0, tall, heights.amax(dim=-1))
        self.limit.copy_(12 * _typical(tall) + 1e-6)

        electrograms = self.clean(signals, rate, 0.0, int(signals.shape[1] / rate * FINE_RATE))
        self.sharpness.copy_(_typical(self._sharp_energy(electrograms)) + (1e-4 * self.limit) ** 2)
        self.floor.copy_(2 * _typical(self._filtered(electrograms).abs()) + 2e-4 * self.limit[..., None])
        spread, mean = torch.std_mean(self._compressed(electrograms), dim=-1, keepdim=True)
        self.mean.copy_(mean)
        self.spread.copy_(spread + 1e-3)

    def clean(self, signals: Samples, rate: float, first: float, count: int | None = None) -> Samples:
        second, recovery = round(rate), math.ceil(0.01 * rate)
        # A first baseline leaves out only the jumps. What lies far from that one is an artefact too.
        smooth = local(partial(self._without_jumps, recovery), signals, past=recovery)
        rough = _baseline(second // 2, signals, smooth)
        sound = local(partial(self._without_artefacts, recovery), signals, rough, smooth, past=recovery)
        baseline = _baseline(second, _baseline(second, signals, sound, rough), sound)
        level = local(partial(self._blanked, 2 * recovery), signals, baseline, sound, past=2 * recovery)
        fine = super().clean(level, rate, first, count)
        notched = local(self.notch, fine, past=self.notch.past, few=self.notch.unpadded)
        return local(partial(torch.squeeze, dim=1), notched)

    def linear_scale(self) -> Tensor:
        return (self.floor * self.spread)[:, 0]

    def _without_jumps(self, recovery: int, signals: Tensor) -> Tensor:
        return self._within_limit(signals - shift(signals, 1), recovery)

    def _without_artefacts(self, recovery: int, signals: Tensor, rough: Tensor, smooth: Tensor) -> Tensor:
        return smooth & self._within_limit(signals - rough, recovery)

    def _within_limit(self, departures: Tensor, recovery: int) -> Tensor:
        """Return where none of the last `recovery` departures passes the `limit`."""
        within = departures.abs() <= self.limit
        return within if _known_true(within) else trailing_sum(~within, recovery) == 0

    def _blanked(self, length: int, signals: Tensor, baseline: Tensor, sound: Tensor) -> Tensor:
        level = signals - baseline
        level = torch.minimum(torch.maximum(level, -self.limit), self.limit)
        if _known_true(sound):
            return level
        # A blank holds the level before it, as a step to zero would pass for a deflection.
        return torch.where(sound, level, _trailing_mean(length, level * sound, sound))

    def _features(self, electrograms: Tensor) -> Tensor:
        return ((self._compressed(electrograms) - self.mean) / self.spread).flatten(0, 1)

    def _sharp_energy(self, electrograms: Tensor) -> Tensor:
        return self.energy((electrograms - shift(electrograms, 1)).square())[:, 0]

    def _filtered(self, electrograms: Tensor) -> Tensor:
        softened = electrograms / (1 + self._sharp_energy(electrograms) / self.sharpness)
        low, quiet = self.low(torch.cat([electrograms, softened])).split(self.channels)
        envelopes = self.envelope(self.bands(electrograms).abs().flatten(0, 1))
        return torch.cat(
            [low, low, quiet, envelopes.reshape(self.channels, self.width - self.signed, -1)], dim=1
        )

    def _compressed(self, electrograms: Tensor) -> Tensor:
        scaled = self._filtered(electrograms) / self.floor
        linear, signed, envelopes = scaled.split([1, self.signed - 1, self.width - self.signed], dim=1)
        return torch.cat([linear, _asinh(signed), envelopes.log1p()], dim=1)


FRONT_ENDS: dict[str, type[FrontEnd]] = {"lowpass": Lowpass, "wideband": Wideband, "raw": Raw}


def reference_gain(hertz: np.ndarray) -> np.ndarray:
    """Return the gain of the zero-phase high-pass filter of the reference ECG."""
    return 1 - 1 / (1 + (hertz / MONITOR.low_hz) ** 4)


def _typical(values: Tensor) -> Tensor:
    """Return the median of the last axis, leaving out where a channel was silent or missing."""
    audible = values > 1e-6 * values.amax(dim=-1, keepdim=True)
    return torch.where(audible, values, torch.nan).nanmedian(dim=-1, keepdim=True).values.nan_to_num()


def _asinh(values: Tensor) -> Tensor:
    """Return `torch.asinh`, spelled out, as neither torch nor ONNX has a vectorized one."""
    return values.sign() * (values.abs() + (values.square() + 1).sqrt()).log()


def _known_true(mask: Tensor) -> bool:
    """Return whether all of `mask` is true, if that is cheap to learn: not on a GPU, nor in an export."""
    return mask.is_cpu and not torch.compiler.is_compiling() and bool(mask.numpy().all())


def _baseline(length: int, signals: Samples, sound: Samples, fallback: Samples | None = None) -> Samples:
    """Run `_trailing_mean` on a tensor or a `Signal`."""
    sources = (signals, sound) if fallback is None else (signals, sound, fallback)
    mean = partial(_trailing_mean, length)
    return local(mean, *sources, past=length - 1, few=partial(mean, few=True))


def _trailing_mean(
    length: int, signals: Tensor, sound: Tensor, fallback: Tensor | None = None, *, few: bool = False
) -> Tensor:
    """Return the mean of the sound samples among the last `length`.

    Where there are none, `fallback` or else the sample stands in: it always weighs a thousandth of a sample.
    With `few`, only the samples that have `length` - 1 before them are returned.
    """

    def sums(values: Tensor) -> Tensor:
        return values.unfold(1, length, 1).sum(dim=-1) if few else trailing_sum(values, length)

    count: Tensor | int
    if not _known_true(sound):
        weights = sound.float()
        total, count = sums(signals * weights), sums(weights)
    elif few:
        total, count = sums(signals), length
    else:
        total, count = sums(signals), torch.arange(1, signals.shape[1] + 1).clamp(max=length).to(signals)
    fallback = signals if fallback is None else fallback
    return total.add(fallback[:, length - 1 :] if few else fallback, alpha=1e-3) / (count + 1e-3)


def _mains_notch() -> np.ndarray:
    """Return taps that subtract the hum which the last half second predicts at the `_MAINS_HZ`."""
    age = np.arange(FINE_RATE // 2)[::-1] / FINE_RATE
    phase = 2 * np.pi * np.outer(_MAINS_HZ, age)
    hum = np.concatenate([np.cos(phase), np.sin(phase)])
    weighted = hum * np.cos(np.pi * age) ** 2
    return (age == 0) - hum[:, -1] @ np.linalg.solve(weighted @ hum.T, weighted)
