"""Paper layouts: each lead is printed for a part of the time only, and a rhythm strip for all of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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
        np.arange(12) * columns // 12, np.arange(leads.samples) * columns // leads.samples
    )
    printed[[find_channel(LEADS, strip) for strip in strips]] = True
    return replace(leads, signals=np.where(printed, leads.signals, np.nan))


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
