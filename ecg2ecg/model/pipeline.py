"""Front end, method and limb-lead identities in a row: from electrograms to the ECG."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.correction.layer import BASELINE_PAST_S, Correction
from ecg2ecg.errors import InputError
from ecg2ecg.grid import HOLD_S, clean_on_grid, fill_gaps, grid_span, without_gaps
from ecg2ecg.methods import method_type
from ecg2ecg.methods.method import Inputs, Markers, Options, Shape
from ecg2ecg.nn.filters import Resampler, resample
from ecg2ecg.nn.frontends import FINE_RATE, FRONT_ENDS, OVERSAMPLING, USABLE_BAND
from ecg2ecg.nn.streaming import Samples, Signal, local
from ecg2ecg.passband import MONITOR, PASSBANDS
from ecg2ecg.recording import MARKER_LABELS, Annotation, Recording

_INTERPOLATION_S = Resampler.reach_s(MONITOR.rate / 2)  # the furthest that `interpolate` sees
_THINNING_S = Resampler.reach_s(MONITOR.high_hz)


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to build a pipeline, but for its weights."""

    inputs: tuple[str, ...]
    targets: tuple[str, ...]
    frontend: str
    bandwidth_hz: float
    options: Options
    band: str = MONITOR.name


class Pipeline(nn.Module):
    """Maps electrograms to the ECG. A sample depends on the input from `past_s` before to `ahead_s` after.

    Attributes:
        correction: Adds to the method's ECG what the inputs show and it lacks. A fit sets it, where it can.
        gain: Restores the height that least squares takes from the QRS complexes.
        limit: No lead is drawn beyond it, in mV. All leads are scaled together, to keep their identities.
    """

    correction: Correction | None

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        channels, leads = len(blueprint.inputs), len(blueprint.targets)
        self.band, method = PASSBANDS[blueprint.band], method_type(blueprint.options.method)
        if self.band != MONITOR and not method.any_band:
            raise InputError(
                f"model={blueprint.options.name} works beat by beat, from {MONITOR} only. Leave out "
                f"band={self.band.name}, or choose tcn, a TDNN, a Wiener filter or your own network."
            )
        self.frontend = FRONT_ENDS[blueprint.frontend](channels, blueprint.bandwidth_hz, self.band)
        # A faster band is thinned for the checks of trust, and their correction is interpolated again.
        self._detour_s = 0 if self.band == MONITOR else _THINNING_S + _INTERPOLATION_S
        latency_s = self.frontend.ahead_s + _INTERPOLATION_S + self._detour_s
        shape = Shape(channels, channels * self.frontend.width, leads, latency_s, self.band.rate)
        self.method, self.correction = method(blueprint.options, shape), None
        self.level: Tensor = nn.Buffer(torch.zeros(channels, 1, dtype=torch.float64))
        self.limb_map = nn.Buffer(torch.eye(leads))
        self.gain = nn.Buffer(torch.tensor(1.0))
        self.limit = nn.Buffer(torch.tensor(torch.inf))

    @property
    def past_s(self) -> float:
        method_s = self.method.past / self.band.rate
        if self.correction:
            method_s = max(method_s, BASELINE_PAST_S) + self.correction.past / self.correction.rate
        return HOLD_S + self.frontend.past_s + method_s + self._detour_s + _INTERPOLATION_S

    @property
    def ahead_s(self) -> float:
        method_s = self.method.ahead / self.band.rate + (self.method.rate != self.band.rate) * _THINNING_S
        if self.correction:
            method_s += self.correction.ahead / self.correction.rate
        return self.frontend.ahead_s + method_s + self._detour_s + _INTERPOLATION_S

    @property
    def grid_ahead_s(self) -> float:
        """How far ahead the features and the ECG in the monitor band depend on the input."""
        return max(self.ahead_s - _INTERPOLATION_S, self.frontend.ahead_s + self._detour_s)

    def fit_frontend(self, egm: Recording) -> None:
        self.level.copy_(torch.from_numpy(np.nanmedian(egm.signals, axis=1, keepdims=True)))
        self.frontend.fit(without_gaps(egm, self.level), egm.rate)

    def check_rate(self, rate: float) -> None:
        check_lowest_rate(rate)
        bandwidth = self.blueprint.bandwidth_hz
        if USABLE_BAND * rate < 0.97 * bandwidth:
            raise InputError(
                f"The model uses the band up to {bandwidth:.0f} Hz, which a recording at {rate:g} Hz lacks. "
                "If an implant stored it, describe that and fit with --implant FILE (docs/implant.md). "
                f"Else fit at that rate, or with frontend.bandwidth_hz={int(USABLE_BAND * rate)}."
            )

    def read(self, egm: Recording) -> Inputs:
        """Run the front end over the input channels."""
        electrograms = clean_on_grid(self.frontend, without_gaps(egm, self.level), egm)
        markers = device_markers(egm.annotations, grid_span(egm)[0])
        return Inputs(self.frontend.features(electrograms), electrograms, markers)

    def forward(self, inputs: Inputs) -> Tensor:
        """Return `(members, leads, samples)` at the method's rate."""
        return self._leads(self.method(inputs))

    def stream(self, egm: Signal, offset_s: float, markers: Markers) -> tuple[Signal, Signal, Signal]:
        """Return the features, electrograms and members' ECGs. The grid begins `offset_s` into `egm`."""
        fill = partial(fill_gaps, level=self.level, rate=egm.rate)
        filled = local(fill, egm, past=math.ceil(HOLD_S * egm.rate))
        electrograms = self.frontend.clean(filled, egm.rate, offset_s * egm.rate)
        features = self.frontend.features(electrograms)
        return features, electrograms, local(self._leads, self.method.stream(features, electrograms, markers))

    def in_band(self, ecg: Tensor) -> Tensor:
        """Bring `(leads, samples)` from the method's rate to that of the model's band."""
        return ecg if self.method.rate == self.band.rate else in_monitor_band(ecg, self.method.rate)

    def monitored(self, egm: Recording) -> Tensor:
        """Return the features as the checks of trust read them: in the monitor band."""
        return in_monitor_band(self.read(egm).features, self.band.rate)

    def limited(self, ecg: Tensor) -> Tensor:
        """Return `(..., leads, samples)`, scaled down wherever a lead would pass the `limit`."""
        return ecg / (ecg.abs().amax(dim=-2, keepdim=True) / self.limit).clamp(min=1)

    def _leads(self, members: Tensor) -> Tensor:
        return self.limited((self.gain * self.limb_map) @ members)


def in_monitor_band(signals: Samples, rate: int) -> Samples:
    """Bring `(channels, samples)` from a multiple of the monitor band's rate down to that band."""
    if rate == MONITOR.rate:
        return signals
    count = signals.shape[1] * MONITOR.rate // rate if isinstance(signals, Tensor) else None
    return resample(signals, rate, MONITOR.rate, MONITOR.high_hz, 0.0, count)


def device_markers(annotations: Iterable[Annotation], origin: int) -> list[tuple[int, str]]:
    """Return each marker's sample at 512 Hz, counted from the grid sample `origin`, and its label."""
    return [
        (round(time * FINE_RATE) - origin * OVERSAMPLING, label)
        for time, label in annotations
        if label in MARKER_LABELS
    ]


def check_lowest_rate(rate: float) -> None:
    if rate < 100:
        raise InputError(f"A rate of {rate:g} Hz is too low to hold an ECG. Use one of 100 Hz or more.")


def interpolate(
    signals: Samples, rate: float, target_rate: float, first: float, count: int | None = None
) -> Samples:
    """Resample, keeping all of the band that both rates hold."""
    return resample(signals, rate, target_rate, max(min(rate, target_rate), MONITOR.rate) / 2, first, count)
