"""Front end, method and limb-lead identities in a row: from electrograms to the ECG."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.grid import HOLD_S, clean_on_grid, grid_span, without_gaps
from ecg2ecg.methods import method_type
from ecg2ecg.methods.method import Inputs, Options, Shape
from ecg2ecg.nn.filters import Resampler
from ecg2ecg.nn.frontends import ECG_BAND_HZ, FINE_RATE, FRONT_ENDS, OVERSAMPLING, RATE, resampler
from ecg2ecg.recording import MARKER_LABELS, Recording

USABLE_BAND = 0.45  # of the sampling rate


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to build a pipeline, but for its weights."""

    inputs: tuple[str, ...]
    targets: tuple[str, ...]
    frontend: str
    bandwidth_hz: float
    options: Options


class Pipeline(nn.Module):
    """An output sample depends on the input from `past_s` before it to `ahead_s` after it.

    Attributes:
        gain: Restores the height that least squares takes from the QRS complexes.
        limit: No lead is drawn beyond it, in mV. All leads give way together, and so keep their identities.
    """

    level: Tensor
    limb_map: Tensor
    gain: Tensor
    limit: Tensor

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        channels, leads = len(blueprint.inputs), len(blueprint.targets)
        self.frontend = FRONT_ENDS[blueprint.frontend](channels, blueprint.bandwidth_hz)
        interpolation_s = Resampler.reach_s(RATE / 2)
        shape = Shape(
            channels, channels * self.frontend.width, leads, self.frontend.ahead_s + interpolation_s
        )
        self.method = method_type(blueprint.options.method)(blueprint.options, shape)
        self.ahead_s = shape.latency_s + self.method.ahead / RATE
        self.past_s = HOLD_S + self.frontend.past_s + interpolation_s + self.method.past / RATE
        self.register_buffer("level", torch.zeros(channels, 1, dtype=torch.float64))
        self.register_buffer("limb_map", torch.eye(leads))
        self.register_buffer("gain", torch.tensor(1.0))
        self.register_buffer("limit", torch.tensor(torch.inf))

    def fit_frontend(self, egm: Recording) -> None:
        self.level.copy_(torch.from_numpy(np.nanmedian(egm.signals, axis=1, keepdims=True)))
        self.frontend.fit(without_gaps(egm, self.level), egm.rate)

    def check_rate(self, rate: float) -> None:
        check_lowest_rate(rate)
        bandwidth = self.blueprint.bandwidth_hz
        if USABLE_BAND * rate < 0.97 * bandwidth:
            raise InputError(
                f"The model uses the band up to {bandwidth:.0f} Hz, which a recording at {rate:g} Hz lacks. "
                f"Fit it at that rate, or with frontend.bandwidth_hz={int(USABLE_BAND * rate)}."
            )

    def read(self, egm: Recording) -> Inputs:
        """Run the front end over the input channels."""
        electrograms = clean_on_grid(self.frontend, without_gaps(egm, self.level), egm)
        origin = grid_span(egm)[0] * OVERSAMPLING
        markers = [
            (round(time * FINE_RATE) - origin, label)
            for time, label in egm.annotations
            if label in MARKER_LABELS
        ]
        return Inputs(self.frontend.features(electrograms), electrograms, markers)

    def forward(self, inputs: Inputs) -> Tensor:
        """`(members, leads, samples)` at the method's rate."""
        ecg = (self.gain * self.limb_map) @ self.method(inputs)
        return ecg / (ecg.abs().amax(dim=1, keepdim=True) / self.limit).clamp(min=1)

    def on_grid(self, ecg: Tensor) -> Tensor:
        """Bring `(leads, samples)` from the method's rate to 128 Hz."""
        if self.method.rate == RATE:
            return ecg
        count = ecg.shape[1] * RATE // self.method.rate
        return resampler(self.method.rate, RATE, ECG_BAND_HZ[1], ecg.device)(ecg, 0.0, count)


def check_lowest_rate(rate: float) -> None:
    if rate < 100:
        raise InputError(f"A rate of {rate:g} Hz is too low to hold an ECG. Use one of 100 Hz or more.")


def interpolate(
    signals: Tensor, rate: float, target_rate: float, first: float, count: int | Tensor
) -> Tensor:
    """`count` samples at `target_rate`, the first at the fractional index `first` of `signals`."""
    return resampler(rate, target_rate, max(min(rate, target_rate), RATE) / 2, signals.device)(
        signals, first, count
    )
