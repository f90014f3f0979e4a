"""What stands out in an episode. A finding is an observation, never a diagnosis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.dsp.gaps import runs
from ecg2ecg.errors import InputError, check_number
from ecg2ecg.follow_up.shapes import Shape
from ecg2ecg.trust.beat import Tally

RUN_RATE = 100  # beats a minute

# The kinds of finding, the most worth seeing first.
KINDS = (
    "continuous activity",
    "run",
    "pause",
    "pace without a beat",
    "fast",
    "slow",
    "shape",
    "ST-T",
    "unlike the calibration",
    "poor signal",
)

_RATE_INTERVALS = 4  # A rate is a mean over this many, so that one premature beat makes no fast rate.
_SHORTEST_RUN = 3
_CAPTURE_S = (-0.05, 0.3)  # A beat's centre lies this long after the pace that caused it.
_ON_TIME = 0.05  # of the weight of an early beat, since noise and posture also change a beat that is on time
_MOST_NAMED = 5
_POOR_S = 1.0


Span = tuple[float, float]


@dataclass(frozen=True)
class Limits:
    """The rates a minute that are fast and slow, and the seconds that make a pause."""

    fast: float = 130
    slow: float = 45
    pause: float = 2

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(value, f"The limit `{name}`")
        if not (0 < self.slow < self.fast and self.pause > 0):
            raise InputError(
                f"The limits are slow={self.slow:g}, fast={self.fast:g} and pause={self.pause:g}. "
                "Give positive numbers, and a slow rate below the fast one."
            )


class Heartbeat(NamedTuple):
    """A ventricular beat.

    Attributes:
        shape: None if an end of the episode or a gap cuts its QRS complex.
        oddness: How unlike the episode's commonest beat it is. It orders episodes that have no finding.
        changed: `ST-T`, or `QRS and ST-T`, if it lies in a series that has changed since the calibration.
    """

    time: float
    shape: Shape | None
    early: bool
    oddness: float
    changed: str = ""


class Activity(NamedTuple):
    """A span of continuous activity, with its rate a minute."""

    start: float
    stop: float
    rate: float


class Fault(NamedTuple):
    """A span of poor signal. Its `cause` is `gap`, `flat`, `saturated`, `noise` or `short intervals`."""

    start: float
    stop: float
    cause: str
    channel: str


class Observed(NamedTuple):
    """What an episode holds, each in order of time.

    Attributes:
        paces: The times of the ventricular ones.
        blind: Where a beat would go unseen.
    """

    beats: list[Heartbeat]
    paces: list[float]
    continuous: list[Activity]
    blind: list[Span]
    faults: list[Fault]

    def extend(self, later: "Observed") -> None:
        for so_far, more in zip(self, later, strict=True):
            list.extend(so_far, more)  # type: ignore[arg-type]


class Finding(NamedTuple):
    """One observation. `start` and `stop` span its beats, or its first or worst instance.

    Attributes:
        size: Orders findings of one kind: a number of beats, a rate or a number of seconds.
        marks: The times that the page marks on the strip, such as each pace without a beat.
    """

    kind: str
    words: str
    start: float
    stop: float
    size: float
    shapes: Sequence[Shape] = ()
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
        return len(KINDS) - KINDS.index(self.kind), self.size


def find(observed: Observed, tally: Tally, limits: Limits) -> list[Finding]:
    """Return the findings of an episode, the most worth seeing first. `tally` sums up the model's rows."""
    beats, times = observed.beats, np.array([beat.time for beat in observed.beats])
    uncounted = [*observed.blind, *(activity[:2] for activity in observed.continuous)]
    findings = [
        *_continuous(observed.continuous),
        *_runs(beats),
        *_pauses(observed, tally.start, tally.stop, limits.pause),
        *_paces_without_beat(times, np.array(observed.paces), uncounted, tally.stop),
        *_rates(times, uncounted, limits),
        *_other_shapes(beats),
        *_changed_st(beats),
        *_poor_signal(observed.faults),
    ]
    # Poor signal says why most beats are flagged only if it lasts most of the time.
    if all(one.kind == "poor signal" and one.size < (tally.stop - tally.start) / 2 for one in findings):
        findings += _unlike_the_calibration(tally)
    return sorted(findings, key=lambda one: one.priority, reverse=True)


def fastest_rate(observed: Observed) -> float:
    """Return the highest rate of four intervals, of a shorter run, or of continuous activity; or NaN."""
    times = np.array([beat.time for beat in observed.beats])
    rates = [activity.rate for activity in observed.continuous]
    rates += [_rate(run) for run in _all_runs(observed.beats) if len(run) <= _RATE_INTERVALS]
    if len(times) > 1:
        rates.append(_moving_rate(times, min(_RATE_INTERVALS, len(times) - 1)).max())
    return max(rates, default=np.nan)


def _continuous(spans: Sequence[Activity]) -> Iterator[Finding]:
    if spans:
        seconds, longest = sum(map(_duration, spans)), max(spans, key=_duration)
        words = f"continuous activity for {seconds:.1f} s at {longest.rate:.0f}/min"
        yield Finding("continuous activity", words, spans[0].start, spans[-1].stop, seconds)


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
    times: np.ndarray, paces: np.ndarray, uncounted: Sequence[Span], stop: float
) -> Iterator[Finding]:
    first, last = np.searchsorted(times, np.add.outer(_CAPTURE_S, paces))
    lost = [
        pace
        for pace in paces[(first == last) & (paces + _CAPTURE_S[1] < stop)]
        if not _overlap(uncounted, pace, pace + _CAPTURE_S[1])
    ]
    if lost:
        words = "pace without a beat" + (f", {len(lost)} times" if lost[1:] else "")
        yield Finding("pace without a beat", words, lost[0], lost[0] + _CAPTURE_S[1], len(lost), marks=lost)


def _pauses(observed: Observed, start: float, stop: float, shortest: float) -> Iterator[Finding]:
    """Yield the longest time without ventricular activity. Blind time is taken off it."""
    active = sorted(
        [*((beat.time, beat.time) for beat in observed.beats), *(one[:2] for one in observed.continuous)]
    )
    # Inputs that are flat throughout may be unplugged, but a heart that stands still looks the same.
    blind = observed.blind if active or all(fault.cause != "flat" for fault in observed.faults) else []
    pauses, begin = [], start
    for (_, last), (end, _) in pairwise([(start, start), *active, (stop, stop)]):
        begin = max(begin, last)
        hidden = _overlap(blind, begin, end) if end - begin >= shortest else 0
        # A long blind span may hide beats, and then the time on its two sides is two ordinary intervals.
        if (seen := end - begin - hidden) >= shortest + min(hidden, shortest) / 2:
            pauses.append((seen, begin, end, hidden > 0 or begin == start or end == stop))
    if pauses:
        seconds, begin, end, open_ended = max(pauses)
        subject = f"{len(pauses)} pauses, the longest" if pauses[1:] else "pause"
        yield Finding(
            "pause", f"{subject} of {'at least ' * bool(open_ended)}{seconds:.1f} s", begin, end, seconds
        )


def _rates(times: np.ndarray, uncounted: Sequence[Span], limits: Limits) -> Iterator[Finding]:
    if (intervals := min(_RATE_INTERVALS, len(times) - 1)) < 2:  # A short and slow episode has few beats.
        return
    rates, spans = _moving_rate(times, intervals), sliding_window_view(times, intervals + 1)
    if intervals == _RATE_INTERVALS and rates.max() >= limits.fast:
        first, last = max(runs(rates >= limits.fast), key=lambda run: rates[slice(*run)].max())
        words = f"fast rate, up to {rates.max():.0f}/min"
        yield Finding("fast", words, spans[first, 0], spans[last - 1, -1], rates.max())
    # Beats may hide in uncounted time, so that is taken off each interval. One long pause is no slow rate.
    seen = [stop - start - _overlap(uncounted, start, stop) for start, stop in pairwise(times)]
    cycles = sliding_window_view(seen, intervals)
    slow = np.minimum(cycles.mean(axis=1), np.median(cycles, axis=1)) >= 60 / limits.slow
    if slow.any():
        slowest = (slow * cycles.mean(axis=1)).argmax()
        rate, span = 60 / cycles[slowest].mean(), spans[slowest]
        yield Finding("slow", f"slow rate, down to {rate:.0f}/min", span[0], span[-1], -rate)


def _other_shapes(beats: Sequence[Heartbeat]) -> Iterator[Finding]:
    """Yield the beats of a shape that the calibration lacked, and the premature ones of a shape it held."""
    shaped = [(beat, beat.shape.base or beat.shape) for beat in beats if beat.shape]
    intervals = np.diff([beat.time for beat, _ in shaped], prepend=np.nan, append=np.nan)
    on_time = {shape for beat, shape in shaped if shape.calibrated and not beat.early}
    premature = [
        (beat, shape)
        for (beat, shape), before, after in zip(shaped, intervals, intervals[1:], strict=False)
        if shape.calibrated and beat.early and on_time - {shape} and not after < T.compensatory * before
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
    if changed := [beat for beat in beats if beat.changed]:
        words = f"changed {changed[0].changed} in {_beats(len(changed))}"
        shapes = [beat.shape for beat in changed if beat.shape]
        yield Finding("ST-T", words, changed[0].time, changed[-1].time, len(changed), shapes)


def _unlike_the_calibration(tally: Tally) -> Iterator[Finding]:
    at_ends = tally.reasons["edge"]  # They alone flag most of a very short episode.
    if tally.believed < 0.5 and (flagged := tally.reasons.total() - tally.reasons[""] - at_ends) > at_ends:
        yield Finding("unlike the calibration", "unlike the calibration", tally.start, tally.stop, flagged)


def _poor_signal(faults: Sequence[Fault]) -> Iterator[Finding]:
    seconds, reached = 0.0, -np.inf
    for fault in sorted(faults):
        seconds, reached = seconds + max(fault.stop - max(fault.start, reached), 0), max(fault.stop, reached)
    if seconds >= _POOR_S:
        channels: dict[str, dict[str, None]] = {}
        for fault in faults:
            channels.setdefault(fault.cause, {})[fault.channel] = None
        causes = ", ".join(f"{cause} in {' and '.join(names)}" for cause, names in channels.items())
        longest = max(faults, key=_duration)
        yield Finding("poor signal", f"poor signal for {seconds:.0f} s: {causes}", *longest[:2], seconds)


def _is_unusual(shape: Shape | None) -> bool:
    return shape is not None and not (shape.base or shape).usual


def _moving_rate(times: np.ndarray, intervals: int) -> np.ndarray:
    return 60 * intervals / (times[intervals:] - times[:-intervals])


def _rate(run: Sequence[Heartbeat]) -> float:
    return 60 * (len(run) - 1) / (run[-1].time - run[0].time)


def _duration(span: Activity | Fault) -> float:
    return span.stop - span.start


def _overlap(spans: Sequence[Span], start: float, stop: float) -> float:
    """Return how many seconds from `start` to `stop` lie in the spans."""
    return sum(max(min(end, stop) - max(begin, start), 0) for begin, end in spans)


def _beats(count: int) -> str:
    return f"{count} beat{'s' * (count != 1)}"
