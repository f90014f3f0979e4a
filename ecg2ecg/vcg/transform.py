"""From the standard leads to X, Y and Z."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecg2ecg.dsp.channels import excerpt, warn_of_faults
from ecg2ecg.errors import InputError, check_type, warn
from ecg2ecg.leads import LEADS, LIMB_LEADS, VCG_MATRICES
from ecg2ecg.recording import Recording
from ecg2ecg.vcg.layout import as_printed, coincidence, is_paper_layout
from ecg2ecg.vcg.synchronization import synchronize

_TRANSFORMS = (*VCG_MATRICES, "pca")
_IN_STEP = 0.4  # the least `coincidence`


def vectorcardiogram(recording: Recording, *, transform: str = "dower") -> Recording:
    """Return X (left), Y (feet) and Z (back) in mV, from V1-V6 and any two limb leads.

    Simultaneous leads are transformed sample by sample. A paper layout is first reduced to one beat by
    `synchronize`.

    Args:
        transform: `dower` (inverse Dower: Edenbrandt and Pahlm 1988), `kors` (Kors et al. 1990), or `pca`,
            whose axes are the three principal components of the eight independent leads, not the body's.
    """
    check_type(recording, Recording, "ecg2ecg.read(path)")
    if transform not in _TRANSFORMS:
        raise InputError(f"There is no transform {transform!r}. Choose one of: {', '.join(_TRANSFORMS)}.")
    leads = as_printed(_live_leads(recording))
    limbs, on_paper = [name for name in leads.names if name in LIMB_LEADS][:2], is_paper_layout(leads)
    _warn(leads, leads.names if on_paper else [*limbs, *LEADS[6:]], on_paper)
    if on_paper:
        leads = synchronize(leads)
    one_two = np.linalg.inv([LIMB_LEADS[name] for name in limbs]) @ leads.select(limbs).signals
    eight = np.vstack([leads.select(LEADS[6:]).signals, one_two])
    matrix = _principal_axes(eight) if transform == "pca" else VCG_MATRICES[transform]
    return replace(leads, signals=matrix @ eight, names=("X", "Y", "Z"), units=())


def _warn(leads: Recording, used: Sequence[str], on_paper: bool) -> None:
    reports = warn_of_faults(leads, used, "the loop")
    clipped = [report.name for report in reports if "clipped" in report.problems and report.name in used]
    if clipped and not on_paper:  # There a row of pixels passes for a rail.
        warn(f"The ECG is clipped in {', '.join(clipped)}, so the loop is too small at its peaks.")
    if apart := [name for names, r in coincidence(excerpt(leads)).items() if r < _IN_STEP for name in names]:
        warn(
            f"The beats of {', '.join(apart)} keep no time with those of the other leads. If they are not "
            "simultaneous, the loop is wrong. A digitized page needs a rhythm strip, and start times."
        )


def _live_leads(recording: Recording) -> Recording:
    """Return the standard leads that are neither empty nor flat, if they suffice."""
    moves = np.fmax.reduce(recording.signals, axis=1) > np.fmin.reduce(recording.signals, axis=1)
    live = [name for name in LEADS if name in np.compress(moves, recording.names)]
    missing = [name for name in LEADS[6:] if name not in live]
    if (limbs := len(LIMB_LEADS.keys() & live)) < 2:
        missing.append("a second limb lead" if limbs else "the limb leads")
    if missing:
        raise InputError(
            f"A VCG needs V1 to V6 and two limb leads. Missing, empty or flat: {', '.join(missing)}.\n"
            f"The recording's channels are: {', '.join(recording.names)}."
        )
    return recording.select(live)


def _principal_axes(leads: np.ndarray) -> np.ndarray:
    """Return `(3, leads)`, largest variance first. Each axis's largest weight is positive."""
    axes = np.linalg.eigh(np.cov(leads[:, np.isfinite(leads).all(axis=0)]))[1].T[::-1][:3]
    return axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1, keepdims=True), axis=1))
