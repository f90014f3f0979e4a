"""Examining one piece of an episode: its rhythm, the shape of each beat, and where its signal is poor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ecg2ecg.beats.likeness import WINDOW_S
from ecg2ecg.beats.sensing import WINDOW, dominant_rate
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.beats.timing import are_early, distance, nearest
from ecg2ecg.dsp.gaps import bridge_gaps, runs
from ecg2ecg.follow_up.calibration import Calibration
from ecg2ecg.follow_up.findings import Activity, Fault, Heartbeat, Observed
from ecg2ecg.follow_up.rhythm import Rhythm, sense_rhythm
from ecg2ecg.follow_up.shapes import Catalogue
from ecg2ecg.follow_up.sorting import Beats, sort_beats
from ecg2ecg.grid import grid_span
from ecg2ecg.model.synthesis import Synthesis
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import fault_masks
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat

_NOT_DRAWN = ("undrawn", "silent", "gap", "flat")
_STIMULUS_S = 0.012  # A stimulus lasts from this long before its marker to three times as long after.
_FAULT_MARGIN_S = 1.5  # A fault is known to about a beat, and its ends unsettle the filters.


class Piece:
    """Up to two minutes of an episode, with their context. Only `start` to `stop` is the piece's own.

    Attributes:
        rows: The model's rows in that time, and an `undrawn` one for each beat that those overlook.
    """

    def __init__(
        self, egm: Recording, ecg: Synthesis, start: float, stop: float, calibration: Calibration
    ) -> None:
        self._egm, self._ecg, self._calibration = egm, ecg, calibration
        first, samples = grid_span(egm)
        self._time = (first + np.arange(samples)) / MONITOR.rate
        self._start, self._stop = start, stop
        self._own = (self._time >= start) & (self._time < stop)
        self._filtered = calibration.filtered(egm)
        self._faults = fault_masks(egm)
        self._faults["saturated"] &= ~calibration.often_saturated[:, None]
        self._lost = self._faults["gap"] | self._faults["flat"]
        self._rhythm = self._sense()
        for cause, mask in self._rhythm.faults.items():
            self._faults[cause] = mask | self._faults.get(cause, False)
        times = self._time[self._rhythm.beats]
        overlooked = times[distance(times, np.array([row.time for row in ecg.beats])) > T.blanking_s]
        rows = [*ecg.beats, *(Beat(time, np.nan, "undrawn") for time in overlooked.tolist())]
        self.rows = sorted((row for row in rows if start <= row.time < stop), key=lambda row: row.time)

    def observe(self, catalogue: Catalogue) -> Observed:
        """Return what lies in the piece's own time, and add its beats to the catalogue of shapes."""
        return Observed(
            sorted(self._heartbeats(catalogue), key=lambda beat: beat.time),
            [time for time in _markers(self._egm, "VP").tolist() if self._start <= time < self._stop],
            [
                Activity(*self._seconds(first, last), self._rate(first, last))
                for first, last in runs(self._rhythm.continuous & self._own)
            ],
            [self._seconds(*span) for span in runs(self._rhythm.blind & self._own)],
            [
                Fault(*self._seconds(*span), cause, name)
                for cause, masks in self._faults.items()
                for name, mask in zip(self._egm.names, masks, strict=True)
                for span in runs(mask & self._own)
            ],
        )

    def _sense(self) -> Rhythm:
        """Sense the rhythm. If no input shows the ventricles clearly, the model's beats stand in."""
        egm, lost = self._egm, self._lost
        if not self._calibration.ventricular:
            drawn = np.array([row.time for row in self._ecg.beats if row.reason not in _NOT_DRAWN])
            return Rhythm(nearest(drawn, self._time), np.zeros_like(self._own), lost.any(axis=0), {})
        # A stimulus would pass for the beat that it should cause, and so would the edge of a gap.
        stimuli = distance(egm.time - _STIMULUS_S, _markers(egm, "AP", "VP")) < 2 * _STIMULUS_S
        bridged = bridge_gaps(np.where(stimuli, np.nan, egm.signals))
        filtered = self._filtered
        if not np.array_equal(bridged, egm.signals):
            filtered = self._calibration.filtered(replace(egm, signals=bridged))
        sensed = nearest(_markers(egm, "VS"), self._time)
        return sense_rhythm(filtered, self._calibration.ventricular, lost, sensed)

    def _rate(self, first: int, last: int) -> float:
        """Return the rate of the continuous activity in a span, which the piece's end may have cut short."""
        rows = np.array([channel.row for channel in self._calibration.ventricular])
        span = slice(max(min(first, last - WINDOW), 0), max(last, first + WINDOW))
        lost = self._lost[rows, span].mean(axis=1)
        return dominant_rate(self._filtered[rows[lost <= max(lost.min(), 0.5)], span])

    def _heartbeats(self, catalogue: Catalogue) -> Iterator[Heartbeat]:
        """Yield the beats. Each gets its shape from the inputs that are sound at the time."""
        sensed, samples = self._rhythm.beats, self._rhythm.beats.copy()
        usable = self._usable(sensed)
        sets = [
            (inputs, (inputs == usable).all(axis=1)) for inputs in np.unique(usable, axis=0) if inputs.any()
        ]
        if self._calibration.ventricular:
            for inputs, chosen in sets:
                samples[chosen] = self._calibration.centred(self._filtered, sensed, inputs)[chosen]
        times = self._time[samples]
        early, cycles_s = are_early(times), np.diff(times, append=np.nan)
        whole = self._own[sensed] & usable.any(axis=1) & (times + WINDOW_S[1] <= self._egm.stop)
        # A beat that is not early may be the tail of a wide one before the start.
        whole &= times - self._egm.start >= np.where(early, WINDOW_S[0], T.widest_s)
        yield from (Heartbeat(time, None, False, 0.0) for time in times[self._own[sensed] & ~whole].tolist())
        row_times = np.array([row.time for row in self.rows])
        for inputs, chosen in sets:
            if (own := chosen & whole).any():
                rows = [self.rows[index] for index in nearest(times[own], row_times)]
                beats = Beats(times[own], early[own], cycles_s[own], rows, inputs)
                yield from sort_beats(beats, self._filtered, self._egm, self._ecg, catalogue)

    def _usable(self, beats: np.ndarray) -> np.ndarray:
        """Return `(beats, inputs)`: those without a fault; or, if no ventricular one is, those not lost."""
        faulty = np.any([*self._faults.values()], axis=0)
        sound, present = (
            ~maximum_filter1d(mask, MONITOR.samples(2 * margin_s))[:, beats].T
            for mask, margin_s in ((faulty, _FAULT_MARGIN_S), (self._lost, WINDOW_S[1]))
        )
        rows = [channel.row for channel in self._calibration.ventricular] or slice(None)
        present &= present[:, rows].any(axis=1, keepdims=True)
        return np.where(sound[:, rows].any(axis=1, keepdims=True), sound, present)

    def _seconds(self, first: int, last: int) -> tuple[float, float]:
        return self._time[first], self._time[last - 1] + 1 / MONITOR.rate


def _markers(egm: Recording, *labels: str) -> np.ndarray:
    return np.array([time for time, label in egm.annotations if label in labels])
