"""Reading one episode: its ECG, its beats and their shapes, and its findings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, median_filter

from ecg2ecg.grid import grid_span
from ecg2ecg.model.model import Model
from ecg2ecg.model.stream import block_edges
from ecg2ecg.model.synthesis import Synthesis
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Recording, Source
from ecg2ecg.review.calibration import Calibration, steepness
from ecg2ecg.review.detection import NEAR_S, are_early, distance, find_beats, nearest
from ecg2ecg.review.faults import find_faults
from ecg2ecg.review.findings import RUN_RATE, Fault, Finding, Heartbeat, fastest_rate, find
from ecg2ecg.review.grouping import group_beats
from ecg2ecg.review.likeness import WINDOW_S, match, shift_seconds
from ecg2ecg.review.shapes import Catalogue, Shape
from ecg2ecg.review.strips import Strip, StripBudget, make_strip
from ecg2ecg.trust.beat import Beat, Tally

_CONTEXT_S = 20  # around each piece of a long episode, so that its rows are those of the whole
_WIDEST_QRS_S = 0.25
_LASTING = 5  # beats in a row with a changed ST-T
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
    rows: list[Beat] = field(default_factory=list)
    beats: list[Heartbeat] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    strips: list[Strip] = field(default_factory=list)

    @property
    def rate_max(self) -> float:
        return fastest_rate(self.beats)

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


class _Piece(NamedTuple):
    """Up to two minutes of an episode, with their context. Only `start` to `stop` is the piece's own."""

    egm: Recording
    ecg: Synthesis
    start: float
    stop: float


class EpisodeReader:
    """Reads one episode after another, and collects their shapes and the strips for the page."""

    def __init__(self, model: Model) -> None:
        self._model, self._calibration = model, Calibration(model)
        self.catalogue, self._budget = Catalogue(self._calibration), StripBudget()
        self._ecg_rate = max(model.synthesizer.pipeline.method.rate, _SMOOTH_RATE)

    def read(self, name: str, source: Source, first: int, last: int) -> Episode:
        """Review samples `first` to `last` of a source that has the model's inputs."""
        start, stop = (source.start + edge / source.rate for edge in (first, last))
        episode = Episode(name, start=start, stop=stop)
        faults, paces, context = list[Fault](), list[float](), round(_CONTEXT_S * source.rate)
        for begin, end in block_edges(source, first, last):
            before, after = min(context, begin - first), min(context, last - end)
            egm = source.take(begin - before, end + after).select(self._model.inputs)
            ecg = self._model.synthesize(egm)
            own_ecg, own_egm = (signal.take(before, before + end - begin) for signal in (ecg, egm))
            piece = _Piece(egm, ecg, own_egm.start, own_egm.stop)
            beats, piece_faults = self._examine(piece)
            episode.rows += [row for row in ecg.beats if piece.start <= row.time < piece.stop]
            episode.beats += beats
            episode.strips.append(make_strip(own_ecg, own_egm, self._ecg_rate, len(ecg.beats)))
            faults += piece_faults
            paces += [time for time, label in own_egm.annotations if label == "VP"]
        episode.believed = Tally(start, stop).add(episode.rows).believed
        times = np.array([beat.time for beat in episode.beats])
        overlooked = times[distance(times, np.array([row.time for row in episode.rows])) > NEAR_S]
        episode.rows += [Beat(time, np.nan, "undrawn") for time in overlooked.tolist()]
        episode.rows.sort(key=lambda row: row.time)
        episode.findings = find(episode.beats, np.array(paces), faults, start, stop)
        for strip in episode.strips:
            self._budget.offer(strip, episode.priority_between(strip.start, strip.stop))
        return episode

    def _examine(self, piece: _Piece) -> tuple[list[Heartbeat], list[Fault]]:
        egm, calibration = piece.egm, self._calibration
        filtered, grid_start = calibration.filtered(egm), grid_span(egm)[0] / RATE
        faults = find_faults(egm, filtered, grid_start, piece.ecg.beats, calibration)
        times = find_beats(piece.ecg.beats, steepness(filtered) / calibration.steepness, grid_start)
        early, cycles_s = are_early(times), np.diff(times, append=np.nan)
        own = (times >= piece.start) & (times < piece.stop)
        whole = own & (times - WINDOW_S[0] >= egm.start) & (times + WINDOW_S[1] <= egm.stop)
        whole &= early | (times - egm.start > _WIDEST_QRS_S)  # or it may be the tail of one
        for fault in faults:
            if fault.cause in ("gap", "flat"):
                whole &= (times + WINDOW_S[1] < fault.start) | (times - WINDOW_S[0] > fault.stop)
        windows = calibration.windows(filtered, np.rint((times[whole] - grid_start) * RATE).astype(int))
        beats = self._with_shapes(piece, times[whole], windows, early[whole], cycles_s[whole])
        beats += [Heartbeat(time, None, False, 0.0) for time in times[own & ~whole].tolist()]
        faults = [Fault(max(begin, piece.start), min(end, piece.stop), cause) for begin, end, cause in faults]
        return sorted(beats, key=lambda beat: beat.time), [one for one in faults if one.start < one.stop]

    def _with_shapes(
        self, piece: _Piece, times: np.ndarray, windows: np.ndarray, early: np.ndarray, cycles_s: np.ndarray
    ) -> list[Heartbeat]:
        """Give beats their shapes, and add them to the catalogue. Their times move to fit their shapes."""
        if not len(times):
            return []
        rows = [
            piece.ecg.beats[index] for index in nearest(times, np.array([r.time for r in piece.ecg.beats]))
        ]
        groups = group_beats(windows, early)
        shapes = np.empty(len(times), dtype=object)
        times = times.copy()
        hurried = early | (cycles_s < 60 / RUN_RATE)
        identified = self.catalogue.identify(
            windows, groups, hurried, np.array([row.novelty for row in rows])
        )
        for group, shape in zip(groups, identified, strict=True):
            shapes[group.members] = shape
            times[group.members] += shift_seconds(
                match(windows[group.members], shape.template[None]).shift[:, 0]
            )
        calibrated = np.flatnonzero([shape.calibrated for shape in shapes])
        for index in calibrated[_lasting_st_change([rows[index] for index in calibrated])]:
            shapes[index] = self.catalogue.with_changed_st(shapes[index])
        for shape in dict.fromkeys(shapes):
            own = np.flatnonzero(shapes == shape)
            self.catalogue.add_beats(
                shape, times[own], cycles_s[own], [rows[i] for i in own], piece.ecg, piece.egm
            )
        oddness = match(windows, groups[0].template[None]).unlikeness[:, 0] * (1 + 3 * early)
        return [
            Heartbeat(*beat)
            for beat in zip(times.tolist(), shapes, early.tolist(), oddness.tolist(), strict=True)
        ]


def _lasting_st_change(rows: Sequence[Beat]) -> np.ndarray:
    """Return which beats lie in a series whose ST-T has changed. Noise changes that of a beat or two."""
    changed = np.array(["ST-T" in row.changed.split() for row in rows], dtype=bool)
    if len(rows) < _LASTING:
        return np.zeros(len(rows), dtype=bool)
    return binary_opening(median_filter(changed, 3, mode="nearest"), np.ones(_LASTING))
