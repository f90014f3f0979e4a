"""One simultaneous beat from leads that were printed one after another."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import gaussian_filter1d, map_coordinates, uniform_filter1d

from ecg2ecg.dsp.beats import beat_edges, find_beats
from ecg2ecg.dsp.gaps import bridge_gaps, runs
from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import LEADS, LIMB_LEADS, limb_mismatch
from ecg2ecg.recording import Recording
from ecg2ecg.vcg.layout import as_printed, rhythm_strips

_QRS_S = 0.08  # a QRS reaches this far from its centre
_PR_S = (-0.12, -0.04)  # where the isoelectric point is sought
_LOWEST_RATE = 100
_JUMPS_S = 0.008  # in all; a pacing spike is shorter
_SCATTER = 0.15  # of a typical lead's peak-to-peak size
_LIMB_MISMATCH = 0.25  # more than between simultaneous leads, since each column has other beats
_LAG_S = 0.06
_ALIKE = 0.85  # the least similarity of two beats of one kind


def synchronize(recording: Recording) -> Recording:
    """Average each lead of a paper layout into one beat, with time 0 at the R peak of the rhythm strip.

    After Ramírez et al., Synchronization of conventional electrocardiogram recordings for accurate
    vectorcardiography reconstruction, section 3.2: beats are found on the strip, cut at 2/3 of each RR
    interval and aligned by cross-correlation, and the same lags serve the short leads. Departures:

    - sleepecg finds the beats, not R-DECO, and the short leads help it where the strip is faint.
    - Beats are aligned to the most typical one, not the first, on the QRS and to a fraction of a sample.
    - Beats of another shape are left out, and those cut by a column's edge count as far as they go.
    - A digitizer's jumps on the strip count as gaps.
    - Each lead loses its baseline wander, and is zero in the PR segment.
    - All limb leads inform each other through their identities.
    """
    names = [name for name in LEADS if name in recording.names]
    recording = as_printed(recording.select(names))
    rate, strips = recording.rate, rhythm_strips(recording).names
    if rate < _LOWEST_RATE:
        raise InputError(f"{rate:g} Hz is too slow to align beats. Digitize at {_LOWEST_RATE} Hz or more.")
    beats = find_beats(recording.signals, rate)
    if len(beats) < 3:
        raise InputError(
            f"Found {len(beats)} beats in the paper layout, and need 3. Check its rate and unit."
        )
    leads = {name: recording[name] for name in names}
    leads |= {name: _without_jumps(leads[name], beats, rate) for name in strips}
    centres, dominant = _align(np.array([leads[name] for name in strips]), beats, rate)
    if not dominant.all():
        warn(f"Left out {(~dominant).sum()} of {len(beats)} beats, which are ectopic, noisy or cut off.")

    jumps = np.flatnonzero(
        np.any([np.isnan(leads[name]) > np.isnan(recording[name]) for name in strips], axis=0)
    )
    nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, jumps)
    if dominant[nearest].sum() > _JUMPS_S * rate:
        warn(
            "The rhythm strip jumps far beyond its QRS, as where traces overlap on the page. The digitizer "
            "may have mixed up the short leads there too: compare them with the page."
        )

    # Where in the recording each sample of each beat lies; NaN beyond the beat's edges.
    edges = beat_edges(beats, recording.samples, rate)[dominant]
    offsets = np.arange(*np.median(edges - beats[dominant, None], axis=0).astype(int))
    positions = centres[dominant, None] + offsets
    slack = 0.05 * rate  # so that a regular rhythm's beats all span the same window
    positions[(positions < edges[:, :1] - slack) | (positions > edges[:, 1:] + slack)] = np.nan

    time = offsets / rate
    means, counts, scatter = map(
        np.array, zip(*(_average(leads[name], positions) for name in names), strict=True)
    )
    means -= means[:, _isoelectric(means, time, rate)].mean(axis=1, keepdims=True)
    strip = np.linalg.norm(means[[names.index(name) for name in strips]], axis=0)
    peak = np.where(np.abs(time) <= _QRS_S, np.nan_to_num(strip), -1).argmax()
    _check_agreement(means, scatter, names)
    _pool_limb_leads(means, counts, names)

    first, last = _common_span(means, names, time)
    start = (first - peak) / rate
    return Recording(means[:, first:last], names, rate, start=start, simulated=recording.simulated)


def _align(strips: np.ndarray, beats: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each beat's position in fractional samples, and whether its QRS has the dominant shape.

    The lag is that of the greatest cross-correlation with the most typical beat. Similarity is
    2 a·b / (a·a + b·b), which unlike a correlation also falls when the sizes differ.
    """
    window, lags = (np.arange(-round(reach * rate), round(reach * rate) + 1) for reach in (_QRS_S, _LAG_S))
    smooth = gaussian_filter1d(bridge_gaps(strips), 0.004 * rate)
    shapes = smooth.take(beats[:, None, None] + lags[:, None] + window, axis=1, mode="clip")
    shapes -= shapes.mean(axis=-1, keepdims=True)  # (strips, beats, lags, window)
    energy, unshifted = (shapes**2).sum(axis=(0, 3)), len(lags) // 2

    # Forty candidates are plenty, and bound the work on a long strip.
    candidates = np.arange(len(beats))[:: 1 + len(beats) // 40]
    products = np.einsum("scw,sblw->cbl", shapes[:, candidates, unshifted], shapes, optimize=True)
    similarities = 2 * products / (energy[candidates, unshifted, None, None] + energy + 1e-12)
    similarity = similarities[similarities.max(axis=2).clip(_ALIKE).sum(axis=1).argmax()]

    best = similarity[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = np.take_along_axis(similarity, best[:, None] + (-1, 0, 1), axis=1).T
    vertex = 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-12)
    return beats + lags[best] + vertex.clip(-1, 1), peak > _ALIKE


def _without_jumps(strip: np.ndarray, beats: np.ndarray, rate: float) -> np.ndarray:
    """Make a gap of what lies far beyond the usual QRS's range: there a digitizer followed another trace."""
    window = np.arange(-round(_QRS_S * rate), round(_QRS_S * rate) + 1)
    complexes = bridge_gaps(strip[None]).take(beats[:, None] + window, mode="clip")
    low, high = np.median(complexes.min(axis=1)), np.median(complexes.max(axis=1))
    return np.where(np.abs(strip - (low + high) / 2) > 2 * (high - low), np.nan, strip)


def _average(lead: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a lead's mean at `(beats, window)` positions, the count of beats in it, and their scatter.

    The lead is fitted as one repeated beat plus a polynomial baseline, with a term for each beat it spans.
    What differs between beats determines the baseline, so that it takes nothing from their common shape.
    """
    at = np.nan_to_num(positions, nan=-1)[None]
    known = map_coordinates(1.0 * np.isfinite(lead), at, order=1) > 0.999
    counts = known.sum(axis=0)
    if not known.any():
        return np.full(counts.shape, np.nan), counts, 0.0
    values = map_coordinates(bridge_gaps(lead[None])[0], at, mode="nearest")
    phase = np.interp(at[0], (positions[known].min(), positions[known].max()), (-1, 1))
    degree = np.clip(round(counts.mean()) - 1, 1, 8)
    columns = np.dstack([values, legvander(phase, degree)[..., 1:]]) * known[..., None]
    means = columns.sum(axis=0) / np.maximum(counts, 1)[:, None]
    deviations = (columns - means)[known]
    baseline = np.linalg.lstsq(deviations[:, 1:], deviations[:, 0])[0]
    scatter = float(np.std(deviations[:, 0] - deviations[:, 1:] @ baseline))
    return np.where(counts, means[:, 0] - means[:, 1:] @ baseline, np.nan), counts, scatter


def _check_agreement(means: np.ndarray, scatter: np.ndarray, names: list[str]) -> None:
    """Warn if a lead's beats differ from each other, or the limb leads from their identities."""
    size = np.median(np.ptp(np.nan_to_num(means), axis=1))
    if unsteady := [name for name, own in zip(names, scatter, strict=True) if own > _SCATTER * size]:
        warn(
            f"The beats of {', '.join(unsteady)} differ much from each other, so their mean may be wrong. "
            "Compare them with the page."
        )
    if (mismatch := limb_mismatch(means, names)) > _LIMB_MISMATCH:
        warn(
            f"The limb leads' mean beats depart from their identities by {mismatch:.0%}. "
            "Their labels may be swapped, or their start times wrong."
        )


def _isoelectric(means: np.ndarray, time: np.ndarray, rate: float) -> np.ndarray:
    """Return a mask of the 20 ms before the QRS in which the leads move least."""
    speed = np.linalg.norm(np.nan_to_num(np.gradient(means, axis=1)), axis=0)
    speed = uniform_filter1d(speed, round(0.02 * rate))
    quietest = np.where((time >= _PR_S[0]) & (time <= _PR_S[1]), speed, np.inf).argmin()
    return np.abs(time - time[quietest]) <= 0.01


def _pool_limb_leads(means: np.ndarray, counts: np.ndarray, names: list[str]) -> None:
    """Replace the limb leads by the I and II that fit them best, each lead weighted by its beats."""
    rows = [row for row, name in enumerate(names) if name in LIMB_LEADS]
    plane = np.array([LIMB_LEADS[names[row]] for row in rows]).reshape(-1, 2)
    weights = np.sqrt(counts[rows] * np.isfinite(means[rows])).T[..., None]
    fitted = plane @ np.linalg.pinv(weights * plane) @ (weights * np.nan_to_num(means[rows]).T[..., None])
    determined = np.count_nonzero(weights, axis=(1, 2)) >= 2
    means[rows] = np.where(determined, fitted[..., 0].T, means[rows])


def _common_span(means: np.ndarray, names: list[str], time: np.ndarray) -> tuple[int, int]:
    """Return the samples around the QRS that all leads cover."""
    lacking = np.isnan(means[:, np.abs(time) <= _QRS_S]).any(axis=1)
    if lacking.any():
        raise InputError(
            f"No whole QRS of the dominant shape is printed in {', '.join(np.array(names)[lacking])}. "
            "Use a printout with one in every column."
        )
    spans = runs(np.isfinite(means).all(axis=0))
    first, last = spans[np.searchsorted(time[spans[:, 0]], 0, side="right") - 1]
    return first, last
