"""The synthesized ECG, and the stream that makes it from blocks of electrograms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.grid import grid_span
from ecg2ecg.model.pipeline import Pipeline, interpolate
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Annotation, Recording, Source
from ecg2ecg.torch_state import single_precision
from ecg2ecg.trust.band import Band
from ecg2ecg.trust.beat import Beat, Tally
from ecg2ecg.trust.expectation import CONTEXT_S
from ecg2ecg.trust.monitor import REACH_S, SILENCE_S, Monitor
from ecg2ecg.trust.wiring import Rewired, Wiring

_BLOCK_S = 120
_BLOCK_VALUES = 2_000_000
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
        channels, leads = len(pipeline.blueprint.inputs), len(pipeline.blueprint.targets)
        self.band = Band(leads)
        self.monitor = Monitor(channels, pipeline.frontend.width, leads, bank_size, exemplars)

    @torch.no_grad()
    @single_precision()
    def forward(self, egm: Recording) -> Response:
        inputs = self.pipeline.read(egm)
        members = self.pipeline(inputs)
        ecg = members.mean(dim=0)
        on_grid = self.pipeline.on_grid(ecg)
        disagreement = (members - ecg).square().mean(dim=0).sqrt() if len(members) > 1 else 0.0
        beats = self.monitor(egm, inputs.features, members if len(members) > 1 else on_grid[None])
        half_width = self.band(on_grid, disagreement).clamp(max=self.pipeline.limit.clamp(max=_WIDEST_MV))
        return Response(ecg, on_grid, half_width, beats)


class Stream:
    """Turns blocks of electrograms into ECG as they arrive. Joined, the output equals that of the whole.

    Attributes:
        latency_ms: How far the ECG that has been returned lags behind the input that has been pushed.
            A beat is reported 0.7 s later than its samples.
    """

    def __init__(
        self, synthesizer: Synthesizer, rate: float, *, interval: bool = False, wiring: Wiring | None = None
    ) -> None:
        pipeline = synthesizer.pipeline
        self._wiring = wiring or Wiring.of(pipeline.blueprint.inputs)
        self._held = Recording(np.empty((len(pipeline.blueprint.inputs), 0)), pipeline.blueprint.inputs, rate)
        pipeline.check_rate(rate)
        self._synthesizer, self._interval = synthesizer, interval
        # The band's width depends on two more samples of the ECG.
        self._ahead = math.floor((pipeline.ahead_s + 2 * interval / RATE) * rate)
        self._past = math.ceil((pipeline.past_s + 3 * REACH_S + max(SILENCE_S, CONTEXT_S)) * rate)
        self._origin, self._dropped, self._sent, self._reviewed = 0.0, 0, 0, -math.inf
        self._closed = False
        self.latency_ms = 1000 * self._ahead / rate

    def push(self, block: Recording | np.ndarray) -> Synthesis:
        """Take the next samples, and return the ECG that is now final, which may be none.

        An array is `(channels, samples)` in mV, in the order of the model's inputs. A Recording
        starts where the last one stopped, or at 0 if it has no time of its own.
        """
        held = self._held
        if self._closed:
            raise InputError("The stream has been flushed. Start another with model.stream(rate).")
        if not isinstance(block, Recording):
            block = Recording(block, self._wiring.channels, held.rate)
        if not math.isclose(block.rate, held.rate):
            raise InputError(
                f"The block is at {block.rate:g} Hz, the stream at {held.rate:g} Hz. Use one rate."
            )
        block = Rewired(block, self._wiring).take(0, block.samples).select(held.names)
        check_voltages(block)
        if held.samples and block.start and abs(block.start - held.stop) > 0.5 / held.rate:
            raise InputError(
                f"The block starts at {block.start:g} s, but the last one stopped at {held.stop:g} s. "
                "Push blocks in order, with NaN for what is missing."
            )
        if not held.samples:
            self._origin, held = block.start, replace(held, start=block.start, simulated=block.simulated)
        notes = [Annotation(time - block.start + held.stop, label) for time, label in block.annotations]
        signals = np.concatenate([held.signals, block.signals], axis=1)
        self._held = replace(held, signals=signals, annotations=[*held.annotations, *notes])
        ready = max(self._held.samples - self._ahead, self._sent)
        return self._emit(ready, held.start + ready / held.rate - REACH_S)

    def flush(self) -> Synthesis:
        """End the input, and return the rest of the ECG."""
        self._closed = True
        return self._emit(self._held.samples, math.inf)

    def _emit(self, ready: int, reviewed: float) -> Synthesis:
        held, pipeline = self._held, self._synthesizer.pipeline
        part, names = held.take(self._sent, ready), list(pipeline.blueprint.targets)
        if self._interval:
            names += [f"{name}_{side}" for name in names for side in ("low", "high")]
        if not held.samples or not (part.samples or self._closed):
            return Synthesis(np.empty((len(names), 0)), names, held.rate, start=part.start)

        response = self._synthesizer(held)
        offset_s, rate = part.start - grid_span(held)[0] / RATE, pipeline.method.rate
        ecg = interpolate(response.ecg, rate, held.rate, offset_s * rate, part.samples)
        if self._interval:
            half = interpolate(response.half_width, RATE, held.rate, offset_s * RATE, part.samples).abs()
            ecg = torch.cat([ecg, torch.stack([ecg - half, ecg + half], dim=1).flatten(0, 1)])
        signals = ecg.numpy().astype(float, order="C")
        signals[:, np.isnan(part.signals).any(axis=0)] = np.nan
        beats = [beat for beat in response.beats if self._reviewed <= beat.time < reviewed]

        drop = max(ready - self._past, 0)
        self._dropped, self._sent, self._reviewed = self._dropped + drop, ready - drop, reviewed
        self._held = replace(held.take(drop, held.samples), start=self._origin + self._dropped / held.rate)
        flags = [Annotation(beat.time, beat.reason) for beat in beats if beat.flagged]
        return Synthesis(
            signals, names, held.rate, beats, start=part.start, annotations=flags, simulated=held.simulated
        )


def check_voltages(egm: Recording) -> None:
    for name, unit in zip(egm.names, egm.units, strict=True):
        if unit != "mV":
            raise InputError(f"The model needs a voltage in {name}, but this recording has {unit} there.")


def block_edges(source: Source, first: int, last: int) -> list[tuple[int, int]]:
    """Cut a span of samples into blocks that are cheap to hold, and alike in size."""
    size = min(_BLOCK_S * source.rate, _BLOCK_VALUES / len(source.names))
    edges = np.linspace(first, last, math.ceil((last - first) / size) + 1).astype(int).tolist()
    return list(pairwise(edges))


def synthesize_blocks(stream: Stream, source: Source, first: int, last: int) -> Iterator[Synthesis]:
    for begin, end in block_edges(source, first, last):
        yield stream.push(source.take(begin, end))
    yield stream.flush()
