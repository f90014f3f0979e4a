"""Measuring the lag and the clock drift between electrograms and the ECG.

A ventricular electrogram deflects within the QRS complex. So the time from each complex to that deflection
is the lag, and its trend is the drift. An atrial deflection comes earlier, which is no fault.
"""

import math
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.stats import median_abs_deviation, theilslopes

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.dsp.channels import spread_pieces
from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.dsp.kinds import surface_channels
from ecg2ecg.errors import warn
from ecg2ecg.leads import label_kind
from ecg2ecg.recording import Recording, Source, joined_names

FEWEST_BEATS = 8
_PIECES, _PIECE_S = 6, 15  # of a long span
_MOST_CHANNELS = 8
_WORKING_RATE = 250  # at least
_LONGEST_LAG_S, _MOST_DRIFT = 3.0, 2e-3
_STEP_S = 0.008  # of the coarse search
_LOCKED = 0.55  # the share of its usual deflection that a channel must show at one time after the beats
_IN_STEP_S = 0.1  # either way from the centre of a QRS complex, a wide one included
_NARROW_QRS_S = 0.06  # A ventricular channel may be as far off as the QRS complex is wide, and at least this.
_OUTLINE_S = 0.002 * np.arange(-80, 81)  # around a beat
_ATRIAL_LEAD_S = 0.45  # at most: a long PR interval, and half a QRS complex
_NORMAL_LEAD_S = 0.26  # the same with a PR interval of 200 ms
_LEAST_SLIP_S = 0.004  # over the span: half a sample of the synthesized ECG
_SLOW_DRIFT, _LEAST_SLOW_SLIP_S = 1e-4, 0.015  # So slowly, a beat's shape changes too.


class Offset(NamedTuple):
    """The electrograms are `lag_ms` late at the first sample, and `drift_ppm` µs later with each second."""

    lag_ms: float
    drift_ppm: float


class _Lock(NamedTuple):
    """A steady time from the beats to one channel's deflections."""

    lag_s: float  # at the mean time of the beats
    drift: float
    jitter_s: float
    share: float  # of the beats


def warn_if_out_of_step(
    source: Source, inputs: Sequence[str], leads: Sequence[str], first: int, last: int, label: str = ""
) -> None:
    """Warn of a lag or a drift within these samples. `label` names one of several recordings."""
    offset = measure_offset(source, inputs, leads, first, last)
    if offset is None or not any(offset):
        return
    faults = []
    if offset.lag_ms:
        faults.append(f"come {abs(offset.lag_ms):.0f} ms too {'late' if offset.lag_ms > 0 else 'early'}")
    if offset.drift_ppm:
        slip_ms = abs(offset.drift_ppm) * (last - first) / source.rate / 1000
        faults.append(f"drift by {slip_ms:.0f} ms over this span ({offset.drift_ppm:+.0f} ppm)")
    atrial = -_ATRIAL_LEAD_S < offset.lag_ms / 1000 < 0
    names = shlex.quote(joined_names(inputs))
    warn(
        f"The inputs{label and f' of {label}'} are out of step with the ECG: they {' and '.join(faults)}. "
        f"{'(A long PR interval looks the same, if they see only the atria.) ' * atrial}"
        "A model that learns this fails on signal that is in step. If two devices recorded them, align them "
        f"first: ecg2ecg convert RECORDING --out aligned.hea --align {names} "
        f"--lag {offset.lag_ms:.0f} --drift {offset.drift_ppm:.0f}"
    )


def measure_offset(
    source: Source,
    inputs: Sequence[str],
    leads: Sequence[str],
    first: int = 0,
    last: int | None = None,
    *,
    two_clocks: bool = False,
) -> Offset | None:
    """Return how far the `inputs` are out of step with the surface `leads`, or None if they do not show it.

    A drift that the heart itself could account for is returned as 0. So is such a lag, unless the signals
    are known to come from `two_clocks`.
    """
    if source.rate < 100 or not leads:
        return None
    pieces = spread_pieces(source, first, last, _PIECES, _PIECE_S)
    ecg = _Signals(pieces, leads)
    beats = ecg.beats()
    if len(beats) < FEWEST_BEATS:
        return None
    beats, usual = ecg.matched(beats)
    if usual.sum() < FEWEST_BEATS:
        return None
    qrs, surface = ecg.outline(beats[usual]), surface_channels(pieces[0].select(inputs))
    kinds = {name: "ventricular" if name in surface else label_kind(name) for name in inputs}
    locks: dict[str, list[_Lock]] = {"ventricular": [], "other": [], "atrial": []}
    for name in sorted(inputs, key=lambda name: list(locks).index(kinds[name]))[:_MOST_CHANNELS]:
        if locks["ventricular"] and kinds[name] != "ventricular":
            break
        if lock := _find_lock(_Signals(pieces, [name]), beats, usual, qrs, kinds[name] == "ventricular"):
            locks[kinds[name]].append(lock)
    if (lock := _of_the_ventricles(locks, beats)) is None:
        return None
    at_start = lock.lag_s - lock.drift * (beats.mean() - source.start)
    width_s = np.ptp(_OUTLINE_S[qrs > qrs.max() / 2]) if locks["ventricular"] else _IN_STEP_S
    counts = two_clocks or abs(at_start) > np.clip(width_s, _NARROW_QRS_S, _IN_STEP_S)
    return Offset(round(1000 * at_start) if counts else 0, round(1e6 * lock.drift))


class _Signals:
    """Some channels of the pieces of a recording, at a lower rate, to be read at any time."""

    def __init__(self, pieces: list[Recording], names: Sequence[str]) -> None:
        self._step = max(int(pieces[0].rate // _WORKING_RATE), 1)
        self._rate = pieces[0].rate / self._step
        self._signals = [self._thinned(piece.select(names).signals) for piece in pieces]
        self._slopes = [gaussian_filter1d(bridge_gaps(x), 0.005 * self._rate, order=1) for x in self._signals]
        self._times = [self._thinned(piece.time) for piece in pieces]

    def beats(self) -> np.ndarray:
        """Return the times of the QRS complexes."""
        pairs = zip(self._times, self._signals, strict=True)
        return np.concatenate([time[find_beats(ecg, self._rate)] for time, ecg in pairs])

    def activity(self, times: np.ndarray) -> np.ndarray:
        """Return how strongly the first channel deflects at these times: 1 as usual, and 0 at rest."""
        curves = []
        for slopes in self._slopes:
            # The square root keeps a pacing stimulus or an artefact from outweighing the beats.
            size = np.sqrt(gaussian_filter1d(np.abs(slopes[0]), 0.012 * self._rate))
            peaks = [part.max() for part in np.array_split(size, max(round(len(size) / self._rate / 1.5), 1))]
            curves.append((size - np.median(size)) / (np.median(peaks) - np.median(size) + 1e-9))
        return self._at(times, curves).clip(max=1)

    def outline(self, times: np.ndarray) -> np.ndarray:
        """Return the root of the usual steepness around these times, at the offsets `_OUTLINE_S`."""
        return np.sqrt(np.linalg.norm(np.median(self._slopes_around(times, _OUTLINE_S), axis=1), axis=0))

    def matched(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move each time to where the signal best matches the usual shape, and say which match it well."""
        reach, search = 30, 16  # in steps of 2 ms
        offsets = 0.002 * np.arange(-reach - search, reach + search + 1)
        for _ in range(2):
            around = self._slopes_around(times, offsets)
            shape = np.median(around[..., search:-search], axis=1)
            windows = sliding_window_view(around, 2 * reach + 1, axis=-1)
            fit = np.einsum("cbsk,ck->bs", windows, shape)
            fit /= np.sqrt(np.einsum("cbsk,cbsk->bs", windows, windows) * np.square(shape).sum()) + 1e-30
            best = fit[:, 1:-1].argmax(axis=1) + 1
            before, peak, after = np.take_along_axis(fit, best[:, None] + [-1, 0, 1], axis=1).T
            vertex = (after - before) / (2 * (2 * peak - before - after) + 1e-12)
            times = times + 0.002 * (best - search + vertex.clip(-1, 1))
        return times, peak > max(np.quantile(peak, 0.75) - 0.15, 0.5)

    def _slopes_around(self, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return `(channels, times, offsets)`."""
        at = times[:, None] + offsets
        return np.nan_to_num([self._at(at, rows) for rows in zip(*self._slopes, strict=True)])

    def _thinned(self, values: np.ndarray) -> np.ndarray:
        count = values.shape[-1] // self._step
        return values[..., : count * self._step].reshape(*values.shape[:-1], count, self._step).mean(axis=-1)

    def _at(self, times: np.ndarray, curves: Sequence[np.ndarray]) -> np.ndarray:
        """Read one curve for each piece at these times. Between the pieces it is NaN."""
        axis = np.concatenate([[time[0] - 1e-6, *time[-1:] + 1e-6] for time in self._times])
        inside = np.searchsorted(axis, times) % 2 == 1
        return np.where(inside, np.interp(times, np.concatenate(self._times), np.concatenate(curves)), np.nan)


def _find_lock(
    egm: _Signals, beats: np.ndarray, usual: np.ndarray, qrs: np.ndarray, ventricular: bool
) -> _Lock | None:
    """Search all lags and drifts for the time after the beats at which the channel best fits `qrs`."""
    lags, elapsed = np.arange(-_LONGEST_LAG_S, _LONGEST_LAG_S, _STEP_S), beats - beats.mean()
    trials = min(math.ceil(_MOST_DRIFT * np.ptp(beats) / 0.04), 150)
    drifts = np.linspace(-_MOST_DRIFT, _MOST_DRIFT, 2 * trials + 1)
    # All beats rank the lags, since the usual ones alone may fit the larger deflections of others best.
    activity = np.pad(egm.activity(beats[:, None] + lags), ((0, 0), (1, 1)), constant_values=np.nan)
    scores = np.array([_mean_along(activity, elapsed * drift / _STEP_S) for drift in drifts])
    scores -= 0.02 * np.abs(drifts[:, None]) / _MOST_DRIFT
    best = scores.max(axis=0)
    locks = []
    for column in find_peaks(best, height=best.max() - 0.15, distance=0.15 / _STEP_S)[0]:
        slips = drifts[scores[:, column].argmax()] * elapsed
        if max(best[column], _mean_along(activity[usual], slips[usual] / _STEP_S)[column]) < _LOCKED:
            continue
        deflections, found = egm.matched(beats + lags[column] + slips)
        if (kept := found & usual).sum() >= FEWEST_BEATS:
            # A wide complex has several steep parts, and the channel's steepest need not be the ECG's.
            own = egm.outline(deflections[kept])
            deflections += _OUTLINE_S[np.correlate(own - own.mean(), qrs - qrs.mean(), "same").argmax()]
            locks.append(_fit_line(elapsed[kept], (deflections - beats)[kept], float(found.mean())))
    # A steady rhythm fits almost as well a beat later. So an innocent lag is preferred, and then a small one.
    earliest = -_IN_STEP_S if ventricular else -_ATRIAL_LEAD_S
    steady = [lock for lock in locks if lock.jitter_s < 2 * min(one.jitter_s for one in locks) + 0.001]
    return min(steady, key=lambda k: (not earliest < k.lag_s < _IN_STEP_S, abs(k.lag_s)), default=None)


def _mean_along(activity: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the mean of the rows, each moved by its shift. The first and the last column must be NaN."""
    columns = np.arange(1, activity.shape[1] - 1) + np.rint(shifts).astype(int)[:, None]
    moved = np.take_along_axis(activity, columns.clip(0, activity.shape[1] - 1), axis=1)
    return np.nansum(moved, axis=0) / np.isfinite(moved).sum(axis=0).clip(FEWEST_BEATS)


def _fit_line(elapsed: np.ndarray, lags: np.ndarray, share: float) -> _Lock:
    """Fit a Theil-Sen line. A slope that is slight, or under six standard errors, counts as none."""
    drift = float(theilslopes(lags, elapsed).slope)
    jitter = float(median_abs_deviation(lags - drift * elapsed, scale="normal"))
    error = jitter / (elapsed.std() * math.sqrt(len(lags)))
    least = _LEAST_SLOW_SLIP_S if abs(drift) < _SLOW_DRIFT else _LEAST_SLIP_S
    if abs(drift) * np.ptp(elapsed) < least or abs(drift) < 6 * error:
        drift = 0.0
    return _Lock(float(np.median(lags - drift * elapsed)), drift, jitter, share)


def _of_the_ventricles(locks: dict[str, list[_Lock]], beats: np.ndarray) -> _Lock | None:
    """Choose the timing of the ventricles, by the labels where they tell, and else by the order."""
    if not (candidates := locks["ventricular"] or locks["other"] + locks["atrial"]):
        return None
    chosen = min(candidates, key=lambda lock: abs(lock.lag_s))
    # The ventricles follow the atria, unless a channel that is called atrial is activated backwards.
    if later := [lock for lock in locks["other"] if _IN_STEP_S < lock.lag_s - chosen.lag_s < _ATRIAL_LEAD_S]:
        chosen = max(later)
    chosen = min((k for k in candidates if abs(k.lag_s - chosen.lag_s) < 0.04), key=lambda k: k.jitter_s)
    if locks["ventricular"] or abs(chosen.lag_s) <= _IN_STEP_S:
        return chosen
    if len(beats) < 2 * FEWEST_BEATS:  # Flutter waves may keep step with so few by chance.
        return None
    if not -_ATRIAL_LEAD_S < chosen.lag_s < 0:
        return chosen
    # It may be the atria's true lead, but hardly if it keeps to the millisecond, and is also either longer
    # than a normal PR interval allows or the same in an irregular rhythm.
    unlikely = chosen.lag_s < -_NORMAL_LEAD_S or _is_irregular(np.diff(beats))
    return chosen if unlikely and chosen.jitter_s < 0.003 and chosen.share > 0.8 else None


def _is_irregular(intervals: np.ndarray) -> bool:
    """Whether most intervals differ from the one before, and not merely because a beat is dropped."""
    ratios = np.maximum(intervals[1:] / intervals[:-1], intervals[:-1] / intervals[1:])
    return bool(np.quantile(np.abs(ratios - np.rint(ratios)), 0.3) > 0.06)
