"""What stands out in an episode. A finding is an observation, never a diagnosis."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.follow_up.shapes import Shape

FAST, SLOW, RUN_RATE = 140, 40, 100  # beats a minute
PAUSE_S = 2.0

# The kinds of finding, the most worth seeing first.
KINDS = ("run", "pace without a beat", "pause", "fast", "shape", "ST-T", "slow", "poor signal")

_RATE_INTERVALS = 4  # A rate is a mean over this many, so that one premature beat makes no fast rate.
_SHORTEST_RUN = 3
_CAPTURE_S = (-0.05, 0.3)  # A beat's centre lies this long after the pace that caused it.
_ON_TIME = 0.05  # of the weight of an early beat, since noise and posture also change a beat that is on time
# The interval after a premature beat is this much longer than that before. An early paced beat has no pause.
_COMPENSATORY = 1.25
_MOST_NAMED = 5
_POOR_S = 1.0


class Heartbeat(NamedTuple):
    """A ventricular beat.

    Attributes:
        shape: None if an end of the episode or a gap cuts its QRS complex.
        oddness: How unlike the episode's commonest beat it is. It orders episodes that have no finding.
    """

    time: float
    shape: Shape | None
    early: bool
    oddness: float


class Fault(NamedTuple):
    """A span of poor signal. Its `cause` is `gap`, `flat`, `saturated` or `noise`."""

    start: float
    stop: float
    cause: str

    @property
    def blind(self) -> bool:
        """Whether a beat would go unseen in it."""
        return self.cause in ("gap", "flat")


class Finding(NamedTuple):
    """One observation. `start` and `stop` span its beats, or its first or worst instance.

    Attributes:
        size: Orders findings of one kind: a number of beats, a rate or a number of seconds.
        in_noise: Whether it lies in noise, which may be all there is to it. It then ranks as poor signal.
        marks: The times that the page marks on the strip, such as each pace without a beat.
    """

    kind: str
    words: str
    start: float
    stop: float
    size: float
    shapes: Sequence[Shape] = ()
    in_noise: bool = False
    marks: Sequence[float] = ()

    @property
    def text(self) -> str:
        """The words, with the letters of its shapes. Those are known only once all episodes are read."""
        names = sorted({shape.name for shape in self.shapes}, key=lambda name: (len(name), name))
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        return f"{self.words} ({', '.join(names)})" if names else self.words

    @property
    def priority(self) -> tuple[int, float]:
        return len(KINDS) - KINDS.index("poor signal" if self.in_noise else self.kind), self.size


def find(
    beats: Sequence[Heartbeat], paces: np.ndarray, faults: Sequence[Fault], start: float, stop: float
) -> list[Finding]:
    """Return the findings of an episode, the most worth seeing first. `paces` are the ventricular ones."""
    times = np.array([beat.time for beat in beats])
    blind = [fault for fault in faults if fault.blind]
    gaps = [fault for fault in faults if fault.cause == "gap"]
    findings = [
        *_runs(beats),
        *_paces_without_beat(times, paces, gaps, stop),
        *_pauses(times, blind, start, stop),
        *_rates(times, blind),
        *_other_shapes(beats),
        *_changed_st(beats),
        *_poor_signal(faults),
    ]
    noise = [fault for fault in faults if fault.cause == "noise"]
    findings = [
        one._replace(in_noise=_cover_a_third(noise, one.start - 0.5, one.stop + 0.5)) for one in findings
    ]
    return sorted(findings, key=lambda finding: finding.priority, reverse=True)


def fastest_rate(beats: Sequence[Heartbeat]) -> float:
    """Return the highest rate of four intervals in a row, or of a shorter run. NaN without two beats."""
    times = np.array([beat.time for beat in beats])
    if len(times) < 2:
        return np.nan
    short_runs = [run for run in _all_runs(beats) if len(run) <= _RATE_INTERVALS]
    return max([_moving_rate(times, min(_RATE_INTERVALS, len(times) - 1)).max(), *map(_rate, short_runs)])


def _runs(beats: Sequence[Heartbeat]) -> Iterator[Finding]:
    if found := _all_runs(beats):
        run = max(found, key=len)
        subject = f"{len(found)} runs, the longest" if found[1:] else "run"
        words = f"{subject} of {len(run)} beats at {_rate(run):.0f}/min"
        shapes = [beat.shape for beat in run if beat.shape]
        yield Finding("run", words, run[0].time, run[-1].time, len(run) * _rate(run), shapes)


def _all_runs(beats: Sequence[Heartbeat]) -> list[Sequence[Heartbeat]]:
    """Return each series of three or more fast beats that do not have a usual shape."""
    unusual = np.array([_is_unusual(beat.shape) for beat in beats], dtype=bool)
    joined = unusual[:-1] & unusual[1:] & (np.diff([beat.time for beat in beats]) < 60 / RUN_RATE)
    return [beats[first : last + 1] for first, last in runs(joined) if last + 1 - first >= _SHORTEST_RUN]


def _paces_without_beat(
    times: np.ndarray, paces: np.ndarray, gaps: Sequence[Fault], stop: float
) -> Iterator[Finding]:
    first, last = np.searchsorted(times, np.add.outer(_CAPTURE_S, paces))
    lost = [
        pace
        for pace in paces[(first == last) & (paces + _CAPTURE_S[1] < stop)]
        if not _overlaps(gaps, pace, pace + _CAPTURE_S[1])
    ]
    if lost:
        words = "pace without a beat" + (f", {len(lost)} times" if lost[1:] else "")
        yield Finding("pace without a beat", words, lost[0], lost[0] + _CAPTURE_S[1], len(lost), marks=lost)


def _pauses(times: np.ndarray, blind: Sequence[Fault], start: float, stop: float) -> Iterator[Finding]:
    edges = np.array([start, *times, stop])
    spans = [edges[index : index + 2] for index in np.flatnonzero(np.diff(edges) >= PAUSE_S)]
    if spans := [span for span in spans if not _overlaps(blind, *span)]:
        begin, end = max(spans, key=np.ptp)
        subject = f"{len(spans)} pauses, the longest" if spans[1:] else "pause"
        words = f"{subject} of {'at least ' if begin == start or end == stop else ''}{end - begin:.1f} s"
        yield Finding("pause", words, begin, end, end - begin)


def _rates(times: np.ndarray, blind: Sequence[Fault]) -> Iterator[Finding]:
    if len(times) <= _RATE_INTERVALS:
        return
    rates, spans = _moving_rate(times, _RATE_INTERVALS), sliding_window_view(times, _RATE_INTERVALS + 1)
    if rates.max() >= FAST:
        first, last = max(runs(rates >= FAST), key=lambda run: rates[slice(*run)].max())
        words = f"fast rate, up to {rates.max():.0f}/min"
        yield Finding("fast", words, spans[first, 0], spans[last - 1, -1], rates.max())
    # One long pause is no slow rate.
    slow = np.flatnonzero((rates <= SLOW) & (np.median(np.diff(spans), axis=1) >= 60 / SLOW))
    if seen := [index for index in slow if not _overlaps(blind, spans[index, 0], spans[index, -1])]:
        slowest = min(seen, key=rates.take)
        words = f"slow rate, down to {rates[slowest]:.0f}/min"
        yield Finding("slow", words, spans[slowest, 0], spans[slowest, -1], -rates[slowest])


def _other_shapes(beats: Sequence[Heartbeat]) -> Iterator[Finding]:
    """Beats that the calibration lacked; and premature beats, even if it held their shape."""
    shaped = [(beat, beat.shape.base or beat.shape) for beat in beats if beat.shape]
    intervals = np.diff([beat.time for beat, _ in shaped], prepend=np.nan, append=np.nan)
    on_time = {shape for beat, shape in shaped if shape.calibrated and not beat.early}
    premature = [
        (beat, shape)
        for (beat, shape), before, after in zip(shaped, intervals, intervals[1:], strict=False)
        if shape.calibrated and beat.early and on_time - {shape} and not after < _COMPENSATORY * before
    ]
    kinds = {
        "{} of an uncalibrated shape": [(beat, shape) for beat, shape in shaped if not shape.calibrated],
        "{} early, of another calibrated shape": premature,
    }
    for words, pairs in kinds.items():
        if pairs:
            shapes, span = [shape for _, shape in pairs], (pairs[0][0].time, pairs[-1][0].time)
            size = sum(1 if beat.early else _ON_TIME for beat, _ in pairs)
            yield Finding("shape", words.format(_beats(len(pairs))), *span, size, shapes)


def _changed_st(beats: Sequence[Heartbeat]) -> Iterator[Finding]:
    if changed := [(beat.time, beat.shape) for beat in beats if beat.shape and beat.shape.base]:
        times, shapes = zip(*changed, strict=True)
        words = f"changed {shapes[0].changed} in {_beats(len(times))}"
        yield Finding("ST-T", words, times[0], times[-1], len(times), shapes)


def _poor_signal(faults: Sequence[Fault]) -> Iterator[Finding]:
    seconds, reached = 0.0, -np.inf
    for fault in sorted(faults):
        seconds, reached = seconds + max(fault.stop - max(fault.start, reached), 0), max(fault.stop, reached)
    if seconds >= _POOR_S:
        longest = max(faults, key=lambda fault: fault.stop - fault.start)
        words = f"poor signal for {seconds:.0f} s: {', '.join(sorted({fault.cause for fault in faults}))}"
        yield Finding("poor signal", words, longest.start, longest.stop, seconds)


def _is_unusual(shape: Shape | None) -> bool:
    return shape is not None and not (shape.base or shape).usual


def _moving_rate(times: np.ndarray, intervals: int) -> np.ndarray:
    return 60 * intervals / (times[intervals:] - times[:-intervals])


def _rate(run: Sequence[Heartbeat]) -> float:
    return 60 * (len(run) - 1) / (run[-1].time - run[0].time)


def _overlaps(faults: Sequence[Fault], start: float, stop: float) -> bool:
    return any(fault.start < stop and fault.stop > start for fault in faults)


def _cover_a_third(faults: Sequence[Fault], start: float, stop: float) -> bool:
    covered = sum(max(min(fault.stop, stop) - max(fault.start, start), 0) for fault in faults)
    return covered > (stop - start) / 3


def _beats(count: int) -> str:
    return f"{count} beat{'s' * (count != 1)}"
