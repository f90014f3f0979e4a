"""Paper layouts: each lead is printed for a part of the time only, and a rhythm strip for all of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import Recording, find_channel

_SHORT = 0.7  # of the page
_PADDING_S = 0.1  # the least, in a lead that runs through the page


def paper_layout(recording: Recording, *, columns: int = 4, strips: Sequence[str] = ("II",)) -> Recording:
    """Return what a printout keeps of 12 simultaneous leads, with NaN elsewhere (Ramírez et al.'s phantom).

    Four `columns` make the 3×4 layout and two the 6×2. The leads in `strips` are kept whole.
    """
    if columns not in (2, 4):
        raise InputError(f"A paper layout has 4 columns (3×4) or 2 (6×2), not {columns}.")
    leads = recording.select(LEADS)
    printed = np.equal.outer(
        [column_of(lead, columns) for lead in range(12)], np.arange(leads.samples) * columns // leads.samples
    )
    printed[[find_channel(LEADS, strip) for strip in strips]] = True
    return replace(leads, signals=np.where(printed, leads.signals, np.nan))


def column_of(lead: int, columns: int) -> int:
    """Return the column that prints a lead, by its place in `LEADS`."""
    return lead * columns // 12


def coincidence(leads: Recording) -> dict[tuple[str, ...], float]:
    """Return how well each 3×4 column's QRS complexes keep time with those of the longest leads.

    It is the correlation of their slopes' energies. Of simultaneous leads, the limb leads keep the time.
    """
    slopes = np.diff(gaussian_filter1d(bridge_gaps(leads.signals), 0.008 * leads.rate), prepend=np.nan)
    known = np.isfinite(leads.signals + slopes)
    energy = np.sqrt(gaussian_filter1d(np.nan_to_num(slopes) ** 2, 0.03 * leads.rate))
    longest = np.flatnonzero(known.sum(axis=1) > 0.8 * known.sum(axis=1).max())[:3]
    found = {}
    for column in range(4):
        rows = [row for row, name in enumerate(leads.names) if column_of(LEADS.index(name), 4) == column]
        if rows := [row for row in rows if row not in longest and known[row].any()]:
            common = known[[*rows, *longest]].all(axis=0)
            pair = np.array([np.linalg.norm(energy[part][:, common], axis=0) for part in (rows, longest)])
            if common.sum() > leads.rate and np.ptp(pair, axis=1).all():
                found[tuple(leads.names[row] for row in rows)] = float(np.corrcoef(pair)[0, 1])
    return found


def is_paper_layout(leads: Recording) -> bool:
    """Return whether the leads take turns. Digitizers let the columns overlap a little."""
    known = np.isfinite(leads.signals)
    known = known[known.any(axis=1)]
    return bool(known.all(axis=0).sum() < 0.25 * known.sum(axis=1).min())


def rhythm_strips(recording: Recording) -> Recording:
    """Return the leads that run through a paper layout, and so tie its columns together."""
    known = np.isfinite(recording.signals)
    coverage = known.sum(axis=1) / known.any(axis=0).sum()
    strips = [name for name, share in zip(recording.names, coverage, strict=True) if share > 0.8]
    if not strips:
        raise InputError(
            "The leads take turns, as on paper, but there is no rhythm strip to synchronize them by. "
            "Digitize a lead that runs the whole width of the page, usually II, under that lead's name."
        )
    return recording.select(strips)


def as_printed(leads: Recording) -> Recording:
    """Return standard leads with gaps in place of padding, and each short one in its column.

    Some digitizers pad a short lead with zeros, or begin every lead at the first sample.
    """
    held = np.array([_between_paddings(signal, leads.rate) for signal in leads.signals])
    known = np.isfinite(held)
    if np.count_nonzero(known.mean(axis=1) < _SHORT) <= len(held) / 2:
        return leads
    leads = replace(leads, signals=held)
    begins, ends = known.argmax(axis=1), leads.samples - known[:, ::-1].argmax(axis=1)
    page = ends[known.any(axis=1)].max(initial=0)
    short = np.flatnonzero(known.any(axis=1) & (ends - begins < _SHORT * page))
    if len(short) <= len(held) / 2 or begins[short].max() > 0.1 * page:
        return leads

    columns = round(page / np.median(ends[short]))
    if columns not in (2, 4):
        raise InputError(
            "Its short leads all begin at the first sample, and fill neither 4 columns nor 2, so their times "
            "are unknown. Digitize it again with a start time for each lead."
        )
    moved = held.copy()
    for row in short.tolist():
        shift = round(column_of(LEADS.index(leads.names[row]), columns) * page / columns)
        moved[row] = np.append(np.full(shift, np.nan), held[row])[: leads.samples]
    # Some cardiographs print the same seconds in every column.
    placed = replace(leads, signals=moved)
    if sum(coincidence(leads).values()) > sum(coincidence(placed).values()):
        return leads
    if np.abs(np.median(ends[short]) - page / columns) > 0.01 * leads.rate:
        warn(
            "The short leads have no start times, so each is put at the left edge of its column. They do not "
            "fill their columns, so the loop may be off: digitize with a start time for each lead."
        )
    return placed


def _between_paddings(signal: np.ndarray, rate: float) -> np.ndarray:
    """Return the signal with gaps for the zeros at its ends. A conversion may have moved them a little."""
    known = signal[np.isfinite(signal)]
    held = np.full(len(signal), np.nan)
    if not known.size:
        return held
    edges = []
    for ordered in (signal, signal[::-1]):
        padded = abs(ordered[0]) <= 1e-3 * np.ptp(known)
        edges.append(int((ordered != ordered[0]).argmax()) if padded else 0)
    if max(edges) < _PADDING_S * rate:
        return signal
    first, last = edges[0] * (edges[0] > 1), len(signal) - edges[1] * (edges[1] > 1)
    held[first:last] = signal[first:last]
    return held
