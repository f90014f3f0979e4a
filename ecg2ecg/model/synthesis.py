"""The synthesized ECG, and the weights that make it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.nn.streaming import Samples, local
from ecg2ecg.recording import Recording
from ecg2ecg.torch_state import single_precision
from ecg2ecg.trust import band
from ecg2ecg.trust.beat import Beat, Tally
from ecg2ecg.trust.monitor import Monitor

_WIDEST_MV = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Synthesis(Recording):
    """A synthesized ECG. Each of its `beats` has `time`, `expected_r`, `novelty`, `flagged` and `reason`."""

    beats: Sequence[Beat] = ()
    synthesized: bool = field(default=True, kw_only=True)

    @property
    def believed(self) -> float:
        """The share of its time that is nearest to a beat without a flag."""
        return Tally(self.start, self.stop).add(self.beats).believed

    def take(self, first: int, last: int) -> "Synthesis":
        part = super().take(first, last)
        assert isinstance(part, Synthesis)
        return replace(part, beats=[beat for beat in self.beats if part.start <= beat.time < part.stop])


class Response(NamedTuple):
    """What a model makes of one stretch of input."""

    ecg: Tensor  # at the method's rate
    on_grid: Tensor  # the same at 128 Hz
    half_width: Tensor  # of the 90 % band, at 128 Hz
    beats: list[Beat]


class Synthesizer(nn.Module):
    """The pipeline, and what tells how far to trust it. These are all the weights of a model."""

    def __init__(self, pipeline: Pipeline, bank_size: int = 0, exemplars: int = 0) -> None:
        super().__init__()
        self.pipeline = pipeline
        leads = len(pipeline.blueprint.targets)
        self.band = band.Band(leads)
        self.monitor = Monitor(pipeline.frontend, leads, bank_size, exemplars)

    @torch.no_grad()
    @single_precision()
    def forward(self, egm: Recording) -> Response:
        inputs = self.pipeline.read(egm)
        ecg, drawn = self.draw(self.pipeline(inputs))
        beats = self.monitor(egm, inputs.features, drawn)
        return Response(ecg, drawn.mean(dim=0), self.half_width(drawn), beats)

    def draw(self, members: Samples) -> tuple[Samples, Samples]:
        """The members' mean at the method's rate, and the members at 128 Hz."""
        ecg = local(partial(torch.mean, dim=0), members)
        if self.pipeline.method.rate == RATE:
            return ecg, members
        return ecg, local(partial(torch.unsqueeze, dim=0), self.pipeline.on_grid(ecg))

    def half_width(self, members: Samples) -> Samples:
        """Of the 90 % band, from the members at 128 Hz."""
        return local(self._half_width, members, past=band.PAST, ahead=band.AHEAD)

    def _half_width(self, members: Tensor) -> Tensor:
        ecg = members.mean(dim=0)
        disagreement = (members - ecg).square().mean(dim=0).sqrt()
        return self.band(ecg, disagreement).clamp(max=self.pipeline.limit.clamp(max=_WIDEST_MV))
