"""Synthesis from blocks of electrograms, as they arrive or as a long file is read."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import torch

from ecg2ecg.errors import InputError
from ecg2ecg.grid import grid_span
from ecg2ecg.model.pipeline import device_markers, interpolate
from ecg2ecg.model.synthesis import Synthesis, Synthesizer
from ecg2ecg.nn.frontends import FINE_RATE
from ecg2ecg.nn.streaming import Reader, Signal
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import MARKER_LABELS, Annotation, Recording, Source, check_rate
from ecg2ecg.torch_state import single_precision
from ecg2ecg.trust import band
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.monitor import HISTORY_S, REACH_S
from ecg2ecg.trust.wiring import Rewired, Wiring

_BLOCK_S = 120
_BLOCK_VALUES = 2_000_000
_LARGEST_KEPT_BYTES = 33_000_000
_FORESIGHT_S = 0.4  # A beat shows this long before its row is final.


class Stream:
    """Turns blocks of electrograms into ECG as they arrive. Joined, the output equals that of the whole.

    Attributes:
        latency_ms: How far the ECG that has been returned lags behind the input that has been pushed.
            A beat is reported 0.7 s later than its samples.
        names: The channels that it returns.
        rate, start, samples: The time axis of the input that has been pushed.
    """

    def __init__(
        self, synthesizer: Synthesizer, rate: float, wiring: Wiring, *, interval: bool = False
    ) -> None:
        pipeline = self._pipeline = synthesizer.pipeline
        check_rate(rate)
        pipeline.check_rate(rate)
        self._synthesizer, self._wiring, self._interval = synthesizer, wiring, interval
        self.rate, self.start, self.samples = float(rate), 0.0, 0
        self.names = list(pipeline.blueprint.targets)
        if interval:
            self.names += [f"{name}_{side}" for name in self.names for side in ("low", "high")]
        self._ahead = max(math.floor((pipeline.ahead_s + interval * band.AHEAD / MONITOR.rate) * rate), 0)
        self.latency_ms, self._past_s = 1000 * self._ahead / rate, pipeline.past_s
        self._sent, self._closed, self._simulated = 0, False, False
        self._markers: list[tuple[int, str]] = []
        self._unsent_markers: list[Annotation] = []

    @torch.inference_mode()  # A caller's own would leave a buffer that cannot be written outside it.
    def push(self, block: Recording | np.ndarray) -> Synthesis:
        """Take the next samples, and return the ECG that is now final, which may be none.

        An array is `(channels, samples)` in mV, in the order of the model's inputs. A Recording
        starts where the last one stopped, or at 0 if it has no time of its own. NaN always makes a gap,
        since its length is not known when it begins: push zeros for an implant's blanking.
        """
        if self._closed:
            raise InputError("The stream has been flushed. Start another with model.stream(rate).")
        block = self._inputs(block)
        if not self.samples:
            self._begin(block)
        stop = self.start + self.samples / self.rate
        if block.start and abs(block.start - stop) > 0.5 / self.rate:
            raise InputError(
                f"The block starts at {block.start:g} s, but the last one stopped at {stop:g} s. "
                "Push blocks in order, with NaN for what is missing."
            )
        notes = [Annotation(time - block.start + stop, label) for time, label in block.annotations]
        self._unsent_markers += [note for note in notes if note.label in MARKER_LABELS]
        oldest = (self._sent / self.rate - self._past_s) * FINE_RATE
        self._markers[:] = [m for m in self._markers if m[0] >= oldest] + device_markers(notes, self._origin)
        self._egm.append(torch.from_numpy(block.signals.copy()))  # The caller may fill its array anew.
        self.samples += block.samples
        return self._emit(self.samples - self._ahead)

    @torch.inference_mode()
    def flush(self) -> Synthesis:
        """End the input, and return the rest of the ECG."""
        self._closed = True
        if self.samples:
            self._egm.stop = self.samples
            for signal in self._on_grid:
                signal.stop = grid_span(self, round(signal.rate))[1]
        return self._emit(self.samples)

    def _inputs(self, block: Recording | np.ndarray) -> Recording:
        """Return the model's inputs, in its order and polarity."""
        wiring, rate = self._wiring, self.rate
        if not isinstance(block, Recording):
            block = Recording(block, wiring.channels, rate)
            if block.names == wiring.inputs and not wiring.inverted:
                return block
        if not math.isclose(block.rate, rate):
            raise InputError(f"The block is at {block.rate:g} Hz, the stream at {rate:g} Hz. Use one rate.")
        block = Rewired(block, wiring).take(0, block.samples).select(wiring.inputs)
        check_voltages(block)
        return block

    def _begin(self, first: Recording) -> None:
        """Connect the model's layers. That waits for the `first` block, whose start places the grid."""
        synthesizer, self.start, self._simulated = self._synthesizer, first.start, first.simulated
        self._egm, self._origin = Signal(self.rate), grid_span(first)[0]
        offset_s = self._origin / MONITOR.rate - self.start
        features, electrograms, members = self._pipeline.stream(self._egm, offset_s, self._markers)
        drawing = synthesizer.draw(members, features)
        outputs = [drawing.ecg, synthesizer.half_width(drawing)] if self._interval else [drawing.ecg]
        # Not the residual: without the band it is never read, and its source would keep every sample for it.
        self._on_grid = [electrograms, members, drawing.features, drawing.on_grid, drawing.members, *outputs]
        self._outputs = [Reader(interpolate(x, x.rate, self.rate, -offset_s * x.rate)) for x in outputs]
        self._gaps = Reader(self._egm)
        self._judged = [*map(Reader, (self._egm, drawing.features, drawing.on_grid, drawing.members))]
        self._reviewed, self._due = self.start - 1, self.start

    @single_precision()
    def _emit(self, ready: int) -> Synthesis:
        """Return the ECG up to sample `ready`, and the rows that are final by then."""
        sent, start = self._sent, self.start + self._sent / self.rate
        signals = np.empty((len(self.names), 0))
        if ready > sent:
            ecg, *widths = (read(sent, ready) for read in self._outputs)
            for half in map(torch.abs, widths):
                ecg = torch.cat([ecg, torch.stack([ecg - half, ecg + half], dim=1).flatten(0, 1)])
            signals, self._sent = ecg.numpy().astype(float, order="C"), ready
            if (missing := np.isnan(self._gaps(sent, ready).numpy())).any():
                signals[:, missing.any(axis=0)] = np.nan
        until = math.inf if self._closed else self.start + ready / self.rate - REACH_S
        beats = self._review(until) if self.samples and until > self._due else []
        flags = [Annotation(beat.time, beat.reason) for beat in beats if beat.flagged]
        end = math.inf if self._closed else self.start + (self._sent - 0.5) / self.rate
        notes = flags + [marker for marker in self._unsent_markers if marker.time < end]
        self._unsent_markers = [marker for marker in self._unsent_markers if marker.time >= end]
        return Synthesis(
            signals, self.names, self.rate, beats, start=start, annotations=notes, simulated=self._simulated
        )

    def _review(self, until: float) -> list[Beat]:
        """Return the new rows before the time `until`.

        Judging takes seconds of context, which is too slow for every push. But it also shows the rows that
        are not final yet, so the next review can wait until the first of those is.
        """
        read_egm, *on_grid = self._judged
        first = max(math.floor((self._reviewed - HISTORY_S - self.start) * self.rate), 0)
        last = self.samples - (0 if self._closed else math.ceil(self._pipeline.grid_ahead_s * self.rate))
        start = self.start + first / self.rate
        egm = Recording(read_egm(first, last).numpy(), self._wiring.inputs, self.rate, start=start)
        begin, count = grid_span(egm)
        begin -= self._origin
        rows = self._synthesizer.monitor(egm, *(read(begin, begin + count) for read in on_grid))
        beats = [row for row in rows if self._reviewed <= row.time < until]
        self._reviewed = until
        self._due = min([until + _FORESIGHT_S, *(row.time for row in rows if row.time >= until)])
        return beats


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
    """Push a span of `source` through the stream, and yield each block of ECG."""
    # glibc's malloc keeps freed memory in proportion to the largest array that it has had back. Without this
    # one, which is never touched, it hands each block's memory to the system, and faults it in anew.
    np.empty(_LARGEST_KEPT_BYTES, np.uint8)
    for begin, end in block_edges(source, first, last):
        yield stream.push(source.take(begin, end))
    yield stream.flush()
