"""What a synthesis method is given, and what it must provide."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ecg2ecg.methods.options import Options
from ecg2ecg.nn.streaming import Clock, Signal, local
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording

Markers = Sequence[tuple[int, str]]  # a device's AS, VS, AP and VP, by sample at 512 Hz


class Inputs(NamedTuple):
    """All that a method sees at synthesis."""

    features: Tensor  # (features, samples) at the band's rate
    electrograms: Tensor  # (channels, samples) at 512 Hz, in mV
    markers: Markers = ()


@dataclass(frozen=True)
class Examples:
    """What a method learns from."""

    inputs: Inputs
    ecg: Tensor  # (leads, samples) in the model's band and at its rate, in mV
    usable: Tensor  # (samples,), false in and around gaps
    beats: Tensor  # the samples of the QRS complexes in `ecg`
    part: Tensor  # (samples,): which of the patient's recordings each comes from
    surface: Recording  # the target leads as they were recorded
    start: float  # the time of sample 0
    simultaneous: bool  # if not, `surface` was recorded apart, and `ecg` and `beats` are empty
    rate: int

    def to(self, device: torch.device) -> "Examples":
        features, electrograms, markers = self.inputs
        inputs = Inputs(features.to(device), electrograms.to(device), markers)
        moved = {name: getattr(self, name).to(device) for name in ("ecg", "usable", "beats", "part")}
        return replace(self, inputs=inputs, **moved)

    def thinned(self, rate: int) -> "Examples":
        """Return every so many samples, for a whole fraction of the rate. Nothing is filtered."""
        step = self.rate // rate
        inputs = self.inputs._replace(features=self.inputs.features[:, ::step])
        kept = {name: getattr(self, name)[..., ::step] for name in ("ecg", "usable", "part")}
        return replace(self, inputs=inputs, beats=self.beats // step, rate=rate, **kept)

    def lead_scale(self) -> Tensor:
        """Return the leads' standard deviations, `(leads, 1)`. A loss counts in these, so all weigh alike."""
        return self.ecg[:, self.usable].std(dim=1, keepdim=True) + 1e-6


class Shape(NamedTuple):
    """What a method is built for."""

    channels: int
    features: int
    leads: int
    latency_s: float  # how far the filters before and after the method see ahead
    rate: int = MONITOR.rate  # of the features


class Method(nn.Module):
    """A map from the front end's output to the ECG.

    Each module in `methods` defines a subclass and names it `METHOD`. Training calls `prepare`, then
    runs the solver that the options name, then calls `finish`.
    """

    options_types: ClassVar[tuple[type[Options], ...]]  # one for each solver, the default first
    # "linear", "nonlinear" or "beatwise". A beatwise method searches for events, so it cannot be exported.
    family: str
    suits_bfloat16: ClassVar[bool] = False
    needs_simultaneous_ecg: ClassVar[bool] = True
    any_band: ClassVar[bool] = True  # If not, it works in the monitor band alone.
    entry_names: Sequence[str] = ()  # the keys, if its networks return a dict
    wants_correction = False  # whether its ECG is checked against the inputs: see `correction`
    most_ahead_s = math.inf  # how far the user lets it and its correction see ahead

    # How many samples of the features before and after its own an output sample depends on.
    past: int
    ahead: int

    def __init__(self, options: Any, shape: Shape) -> None:
        super().__init__()
        self.options, self.shape = options, shape
        self.rate = self.feature_rate = shape.rate  # of its ECG, and of the features that it reads

    def prepare(self, examples: Examples) -> None:
        """Fit everything that has a closed form, such as scales and bases."""
        raise NotImplementedError

    def scaled(self, features: Tensor) -> Tensor:
        """Return the front end's features as the method's networks get them."""
        return features

    def finish(self, examples: Examples) -> None:
        """Do what has to wait for the solver."""

    def start_from(self, earlier: Any, leads: Sequence[int | None], examples: Examples) -> None:
        """Replace the starting weights that `prepare` set with those of a fitted method.

        `leads` gives each lead's place among the earlier ones, or None for a lead whose output starts anew.
        """
        raise NotImplementedError

    def caveat(self) -> str:
        """Return what its user must know besides the verdict, or an empty string."""
        return ""

    def forward(self, inputs: Inputs) -> Tensor:
        """Return `(members, leads, samples)` at `rate`, in mV."""
        raise NotImplementedError

    def stream(self, features: Signal, electrograms: Signal, markers: Markers) -> Signal:
        """Run `forward` on inputs that are still arriving; `markers` grows with them.

        This makes it one step, which runs over its whole reach at each push. A deep method does better
        with a step for each layer.
        """
        step, clock = partial(self._span, markers), Clock(electrograms.rate)
        return local(step, features, electrograms, clock, past=self.past, ahead=self.ahead, rate=self.rate)

    def _span(self, markers: Markers, features: Tensor, electrograms: Tensor, clock: Tensor) -> Tensor:
        first = int(clock[0])
        return self(Inputs(features, electrograms, [(at - first, label) for at, label in markers]))
