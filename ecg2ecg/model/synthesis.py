"""The synthesized ECG, and the weights that make it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, NamedTuple

import torch
from torch import Tensor, nn

from ecg2ecg.methods.method import Inputs
from ecg2ecg.model.pipeline import Pipeline, in_monitor_band, interpolate
from ecg2ecg.model.usual_beat import UsualBeat
from ecg2ecg.nn.streaming import Samples, local
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.torch_state import single_precision
from ecg2ecg.trust import band
from ecg2ecg.trust.beat import Beat, Tally
from ecg2ecg.trust.monitor import Monitor

_WIDEST_MV = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Synthesis(Recording):
    """A synthesized ECG. Its `beats` say when each beat came, and how far it can be believed.

    `extras` holds each further signal that a user's network returned, on the same time axis.
    """

    beats: Sequence[Beat] = ()
    extras: Mapping[str, Recording] = field(default_factory=dict, kw_only=True)
    synthesized: bool = field(default=True, kw_only=True)

    @property
    def believed(self) -> float:
        """The share of its time that is nearest to a beat without a flag."""
        return Tally(self.start, self.stop).add(self.beats).believed

    def take(self, first: int, last: int) -> "Synthesis":
        part = super().take(first, last)
        assert isinstance(part, Synthesis)
        beats = [beat for beat in self.beats if part.start <= beat.time < part.stop]
        extras = {name: extra.take(first, last) for name, extra in self.extras.items()}
        return replace(part, beats=beats, extras=extras)


class Drawing(NamedTuple, Generic[Samples]):
    """The signals that a model draws. All but the first are in the monitor band, for the checks of trust."""

    ecg: Samples  # at the method's rate
    on_grid: Samples  # the same ECG
    members: Samples  # what each network drew, before any correction
    features: Samples
    residual: Samples  # (1, samples): the RMS in mV of what the inputs showed and the networks left out


class Synthesizer(nn.Module):
    """The pipeline, and what tells how far to trust it. These are all the weights of a model."""

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        self.pipeline = pipeline
        leads = len(pipeline.blueprint.targets)
        self.band = band.Band(leads)
        self.monitor = Monitor(pipeline.frontend, leads)
        self.usual_beat = UsualBeat(len(pipeline.blueprint.inputs), leads)

    @torch.no_grad()
    @single_precision()
    def forward(self, egm: Recording) -> tuple[Drawing[Tensor], list[Beat]]:
        """Return what the model draws from one whole stretch of input, and what it says of each beat."""
        drawing = self.draw_all(self.pipeline.read(egm))
        return drawing, self.monitor(egm, drawing.features, drawing.on_grid, drawing.members)

    def draw_all(self, inputs: Inputs) -> Drawing[Tensor]:
        """Run the method on a whole signal, and `draw` its result."""
        return self.draw(self.pipeline(inputs), inputs.features)

    def draw(self, members: Samples, features: Samples) -> Drawing[Samples]:
        """Average the pipeline's members, and correct that mean by the inputs."""
        pipeline, mean = self.pipeline, partial(torch.mean, dim=0)
        ecg, features = local(mean, members), in_monitor_band(features, pipeline.band.rate)
        if pipeline.method.rate == MONITOR.rate:
            ecg, residual = self.correct(ecg, features)
            return Drawing(ecg, ecg, members, features, residual)
        leads = len(pipeline.blueprint.targets)
        rows = in_monitor_band(local(partial(torch.flatten, end_dim=1), members), pipeline.method.rate)
        members = local(lambda rows: rows.reshape(rows.shape[0] // leads, leads, -1), rows)
        uncorrected = local(mean, members)
        on_grid, residual = self.correct(uncorrected, features)
        if pipeline.correction:
            ecg = local(torch.add, ecg, self.at_band_rate(local(torch.sub, on_grid, uncorrected)))
        return Drawing(ecg, on_grid, members, features, residual)

    def correct(self, ecg: Samples, features: Samples) -> tuple[Samples, Samples]:
        """Return the corrected ECG and the residual of a `Drawing`. All are in the monitor band."""
        pipeline = self.pipeline
        if not pipeline.correction:
            return ecg, local(lambda leads: torch.zeros_like(leads[:1]), ecg)
        rows = pipeline.correction(pipeline.frontend.linear(features), ecg)
        return local(lambda rows: pipeline.limited(rows[:-1]), rows), local(lambda rows: rows[-1:], rows)

    def at_band_rate(self, signals: Samples) -> Samples:
        """Interpolate from the monitor band's rate to that of the model's own."""
        rate = self.pipeline.band.rate
        if rate == MONITOR.rate:
            return signals
        count = signals.shape[1] * rate // MONITOR.rate if isinstance(signals, Tensor) else None
        return interpolate(signals, MONITOR.rate, rate, 0.0, count)

    def half_width(self, drawing: Drawing[Samples]) -> Samples:
        """Return the half-width of the 90 % band, at the monitor band's rate."""
        signals = drawing.on_grid, drawing.members, drawing.residual
        return local(self._half_width, *signals, past=band.PAST, ahead=band.AHEAD)

    def _half_width(self, ecg: Tensor, members: Tensor, residual: Tensor) -> Tensor:
        doubt = (members - members.mean(dim=0)).square().mean(dim=0).sqrt()
        if correction := self.pipeline.correction:
            doubt = doubt.maximum(correction.error(residual))
        return self.band(ecg, doubt).clamp(max=self.pipeline.limit.clamp(max=_WIDEST_MV))
