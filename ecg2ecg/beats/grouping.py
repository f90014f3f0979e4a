"""Sorting the beats of one stretch of signal into groups of one shape.

Beats are first compared with their neighbours in time, which share their noise and the patient's posture.
Only a group's median is then compared with the calibration.
"""

from typing import NamedTuple

import numpy as np

from ecg2ecg.beats.likeness import match, median_window, unshifted
from ecg2ecg.beats.thresholds import THRESHOLDS as T

_NOISE_FACTOR = 5  # Beats also have one shape if they differ by less than so many times what noise explains.

# Noise can spoil any one beat. So a beat that is neither early nor repeated must differ by much more.
_REPEATED = 3
_LONE_NOISE_FACTOR = 20


class Group(NamedTuple):
    members: np.ndarray  # indices of beats
    template: np.ndarray  # their median window


def group_beats(windows: np.ndarray, early: np.ndarray) -> list[Group]:
    """Group beats by their `shifted_windows`, the largest group first. `early` marks the premature ones."""
    if not len(windows):
        return []
    pairs = match(windows, unshifted(windows))
    noise = _noise(pairs.residual)
    alike = (pairs.unlikeness < T.alike) | (pairs.residual < _NOISE_FACTOR * noise)
    np.fill_diagonal(alike, True)
    groups, left = list[Group](), np.ones(len(windows), dtype=bool)
    while left.any():
        centre = np.where(left, alike[left].sum(axis=0), 0).argmax()
        members = np.flatnonzero(left & alike[:, centre])
        left[members] = False
        group = Group(members, median_window(windows[members], unshifted(windows)[centre]))
        lone = len(members) < _REPEATED and not early[members].any()
        host = _group_to_join(windows[members], groups, noise, lone=lone)
        if host is None:
            groups.append(group)
        else:
            groups[host] = groups[host]._replace(members=np.union1d(groups[host].members, members))
    return sorted(groups, key=lambda group: -len(group.members))


def _noise(residuals: np.ndarray) -> float:
    """Return the residual that noise alone leaves: that between a typical beat and its nearest twin."""
    if len(residuals) < 2 * _REPEATED:
        return 0.0
    return float(np.median(np.partition(residuals, 1, axis=1)[:, 1]))


def _group_to_join(windows: np.ndarray, groups: list[Group], noise: float, *, lone: bool) -> int | None:
    """Return the index of the earlier group that these beats cannot be told from, if there is one."""
    if not groups:
        return None
    fit = match(windows, np.array([group.template for group in groups]))
    unlikeness, residual = np.median(fit.unlikeness, axis=0), np.median(fit.residual, axis=0)
    most, factor = (T.drifted, _LONE_NOISE_FACTOR) if lone else (T.alike, _NOISE_FACTOR)
    near = (unlikeness < most) | (residual < factor * noise)
    return int(np.where(near, residual, np.inf).argmin()) if near.any() else None
