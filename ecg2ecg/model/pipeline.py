"""Front end, method and limb-lead identities in a row: from electrograms to the ECG."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.grid import HOLD_S, clean_on_grid, fill_gaps, grid_span, without_gaps
from ecg2ecg.methods import method_type
from ecg2ecg.methods.method import Inputs, Markers, Options, Shape
from ecg2ecg.nn.correction import BASELINE_PAST_S, Correction
from ecg2ecg.nn.filters import Resampler, resample
from ecg2ecg.nn.frontends import ECG_BAND_HZ, FINE_RATE, FRONT_ENDS, OVERSAMPLING, RATE
from ecg2ecg.nn.streaming import Samples, Signal, local
from ecg2ecg.recording import MARKER_LABELS, Annotation, Recording

USABLE_BAND = 0.45  # of the sampling rate
_INTERPOLATION_S = Resampler.reach_s(RATE / 2)


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to build a pipeline, but for its weights."""

    inputs: tuple[str, ...]
    targets: tuple[str, ...]
    frontend: str
    bandwidth_hz: float
    options: Options


class Pipeline(nn.Module):
    """Maps electrograms to the ECG. A sample depends on the input from `past_s` before to `ahead_s` after.

    Attributes:
        correction: Adds to the method's ECG what the inputs show and it lacks. A fit sets it, where it can.
        gain: Restores the height that least squares takes from the QRS complexes.
        limit: No lead is drawn beyond it, in mV. All leads give way together, and so keep their identities.
    """

    correction: Correction | None
    level: Tensor
    limb_map: Tensor
    gain: Tensor
    limit: Tensor

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        channels, leads = len(blueprint.inputs), len(blueprint.targets)
        self.frontend = FRONT_ENDS[blueprint.frontend](channels, blueprint.bandwidth_hz)
        shape = Shape(
            channels, channels * self.frontend.width, leads, self.frontend.ahead_s + _INTERPOLATION_S
        )
        self.method = method_type(blueprint.options.method)(blueprint.options, shape)
        self.correction, self._filters_ahead_s = None, shape.latency_s
        self.register_buffer("level", torch.zeros(channels, 1, dtype=torch.float64))
        self.register_buffer("limb_map", torch.eye(leads))
        self.register_buffer("gain", torch.tensor(1.0))
        self.register_buffer("limit", torch.tensor(torch.inf))

    @property
    def past_s(self) -> float:
        correction_s = self.correction.past / RATE if self.correction else 0
        method_s = max(self.method.past / RATE, BASELINE_PAST_S if self.correction else 0)
        return HOLD_S + self.frontend.past_s + _INTERPOLATION_S + method_s + correction_s

    @property
    def ahead_s(self) -> float:
        thinning_s = 0 if self.method.rate == RATE else Resampler.reach_s(ECG_BAND_HZ[1])
        correction_s = self.correction.ahead / RATE if self.correction else 0
        return self._filters_ahead_s + self.method.ahead / RATE + thinning_s + correction_s

    @property
    def grid_ahead_s(self) -> float:
        """How far ahead the features and the ECG at 128 Hz depend on the input."""
        return max(self.ahead_s - _INTERPOLATION_S, self.frontend.ahead_s)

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
        """`(members, leads, samples)` at the method's rate."""
        return self._leads(self.method(inputs))

    def stream(self, egm: Signal, offset_s: float, markers: Markers) -> tuple[Signal, Signal, Signal]:
        """The features and electrograms of `read`, and the members. The grid begins `offset_s` into `egm`."""
        fill = partial(fill_gaps, level=self.level, rate=egm.rate)
        filled = local(fill, egm, past=math.ceil(HOLD_S * egm.rate))
        electrograms = self.frontend.clean(filled, egm.rate, offset_s * egm.rate)
        features = self.frontend.features(electrograms)
        return features, electrograms, local(self._leads, self.method.stream(features, electrograms, markers))

    def on_grid(self, ecg: Samples) -> Samples:
        """Bring `(leads, samples)` from the method's rate to 128 Hz."""
        if self.method.rate == RATE:
            return ecg
        count = ecg.shape[1] * RATE // self.method.rate if isinstance(ecg, Tensor) else None
        return resample(ecg, self.method.rate, RATE, ECG_BAND_HZ[1], 0.0, count)

    def limited(self, ecg: Tensor) -> Tensor:
        """Return `(..., leads, samples)`, scaled down wherever a lead would pass the `limit`."""
        return ecg / (ecg.abs().amax(dim=-2, keepdim=True) / self.limit).clamp(min=1)

    def _leads(self, members: Tensor) -> Tensor:
        return self.limited((self.gain * self.limb_map) @ members)


def device_markers(annotations: Iterable[Annotation], origin: int) -> list[tuple[int, str]]:
    """By sample at 512 Hz, counted from the grid sample `origin`."""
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
    """`resample`, keeping all of the band that both rates hold."""
    return resample(signals, rate, target_rate, max(min(rate, target_rate), RATE) / 2, first, count)
