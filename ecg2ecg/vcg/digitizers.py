"""Digitizers that pad a short lead with zeros, or begin every lead at the first sample."""

from dataclasses import replace

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import Recording
from ecg2ecg.vcg.layout import coincidence, column_of

_SHORT = 0.7  # of the page
_PADDING_S = 0.1  # the least, in a lead that runs through the page


def as_printed(leads: Recording) -> Recording:
    """Standard leads with gaps in place of padding, and each short one in its column."""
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
    """Zeros within a trace are signal. A conversion may have moved the padding a little off zero."""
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
