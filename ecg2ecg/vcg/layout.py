"""Paper layouts: each lead is printed for a part of the time only, and a rhythm strip for all of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.errors import InputError
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import Recording, find_channel


def paper_layout(recording: Recording, *, columns: int = 4, strips: Sequence[str] = ("II",)) -> Recording:
    """The phantom of Ramírez et al.: what a printout keeps of 12 simultaneous leads, with NaN elsewhere.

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
    """The column that prints a lead, by its place in `LEADS`."""
    return lead * columns // 12


def coincidence(leads: Recording) -> dict[tuple[str, ...], float]:
    """For each column of a 3×4 page, how well its QRS complexes keep time with those of the longest leads.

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
    """Whether the leads take turns. Digitizers let the columns overlap a little."""
    known = np.isfinite(leads.signals)
    known = known[known.any(axis=1)]
    return bool(known.all(axis=0).sum() < 0.25 * known.sum(axis=1).min())


def rhythm_strips(recording: Recording) -> Recording:
    """The leads that run through a paper layout, and so tie its columns together."""
    known = np.isfinite(recording.signals)
    coverage = known.sum(axis=1) / known.any(axis=0).sum()
    strips = [name for name, share in zip(recording.names, coverage, strict=True) if share > 0.8]
    if not strips:
        raise InputError(
            "The leads take turns, as on paper, but there is no rhythm strip to synchronize them by. "
            "Digitize a lead that runs the whole width of the page, usually II, under that lead's name."
        )
    return recording.select(strips)
