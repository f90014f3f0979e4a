"""Reading one episode, a piece at a time, and what a review keeps of it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ecg2ecg.beats.timing import nearest
from ecg2ecg.errors import InputError
from ecg2ecg.follow_up.calibration import Calibration
from ecg2ecg.follow_up.findings import Activity, Finding, Heartbeat, Limits, Observed, fastest_rate, find
from ecg2ecg.follow_up.piece import Piece
from ecg2ecg.follow_up.shapes import Catalogue, Shape
from ecg2ecg.follow_up.strips import PackedStrip, StripBudget, make_strip
from ecg2ecg.model.model import Model
from ecg2ecg.model.stream import block_edges
from ecg2ecg.model.synthesis import Synthesis
from ecg2ecg.recording import Recording, Source
from ecg2ecg.trust.beat import Beat, Tally

_CONTEXT_S = 20  # around each piece of a long episode, so that its rows are those of the whole
_SHORTEST_S = 0.2
_SMOOTH_RATE = 256  # of the page's ECG


@dataclass(eq=False)
class Episode:
    """What a review found in one episode.

    Attributes:
        cause: Why it failed. Empty if it did not.
        notes: The warnings that it raised.
        rows: The model's rows, as in `x.beats.csv`, and an `undrawn` one for each beat that those overlook.
    """

    name: str
    cause: str = ""
    notes: list[str] = field(default_factory=list)
    start: float = np.nan
    stop: float = np.nan
    believed: float = np.nan
    rate_max: float = np.nan
    rows: list[Beat] = field(default_factory=list)
    beats: list[Heartbeat] = field(default_factory=list)
    continuous: list[Activity] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    strips: list[PackedStrip] = field(default_factory=list)

    @property
    def priority(self) -> tuple[float, float]:
        """How much it is worth seeing. A failed episode, which has nothing to see, comes last."""
        return (-1, 0) if self.cause else self.priority_between(self.start, self.stop)

    def priority_between(self, start: float, stop: float) -> tuple[float, float]:
        found = [one.priority for one in self.findings if one.start <= stop and one.stop >= start]
        return max(
            [*found, *((0, beat.oddness) for beat in self.beats if start <= beat.time <= stop), (0, 0)]
        )

    def shapes_of_rows(self) -> list[Shape | None]:
        """Give each beat's shape to the row that is nearest to it."""
        shapes: list[Shape | None] = [None] * len(self.rows)
        times = np.array([row.time for row in self.rows])
        for beat, index in zip(
            self.beats, nearest(np.array([b.time for b in self.beats]), times), strict=True
        ):
            shapes[index] = beat.shape
        return shapes


class EpisodeReader:
    """Reads one episode after another, and collects their shapes and the strips for the page."""

    def __init__(self, model: Model, limits: Limits) -> None:
        self._model, self._limits, self._calibration = model, limits, Calibration(model)
        self.catalogue, self._budget = Catalogue(self._calibration), StripBudget()
        self._ecg_rate = max(model.synthesizer.pipeline.method.rate, _SMOOTH_RATE)

    def read(self, name: str, source: Source, first: int, last: int) -> Episode:
        """Review samples `first` to `last` of a source that has the model's inputs."""
        start, stop = (source.start + edge / source.rate for edge in (first, last))
        if stop - start < _SHORTEST_S:
            raise InputError(f"{stop - start:.3g} s of signal are too few to hold a beat. Check the export.")
        episode, tally = Episode(name, start=start, stop=stop), Tally(start, stop)
        observed = Observed(episode.beats, [], episode.continuous, [], [])
        context = round(_CONTEXT_S * source.rate)
        for begin, end in block_edges(source, first, last):
            before, after = min(context, begin - first), min(context, last - end)
            egm = source.take(begin - before, end + after).select(self._model.inputs)
            ecg = self._synthesize(egm)
            own = before, before + end - begin
            own_ecg, own_egm = ecg.take(*own), egm.take(*own)
            piece = Piece(egm, ecg, own_egm.start, own_egm.stop, self._calibration)
            observed.extend(piece.observe(self.catalogue))
            episode.rows += piece.rows
            episode.strips.append(make_strip(own_ecg, own_egm, self._ecg_rate, len(piece.rows)))
            tally.add(own_ecg.beats)
        episode.believed, episode.rate_max = tally.believed, fastest_rate(observed)
        episode.findings = find(observed, tally, self._limits)
        for strip in episode.strips:
            self._budget.offer(strip, episode.priority_between(strip.start, strip.stop))
        return episode

    def _synthesize(self, egm: Recording) -> Synthesis:
        """Do what `model.synthesize` does, without its search for a fault in the wiring."""
        stream = self._model.stream(egm.rate)
        most, rest = stream.push(egm), stream.flush()
        signals = np.hstack([most.signals, rest.signals])
        return replace(most, signals=signals, beats=[*most.beats, *rest.beats])
