"""The standard leads: their names, the limb-lead identities and the VCG matrices."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

# Each limb lead as a combination of I and II (Einthoven and Goldberger).
LIMB_LEADS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}

# Rows X (left), Y (feet), Z (back); columns as in INDEPENDENT_LEADS.
INDEPENDENT_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6", "I", "II")
VCG_MATRICES = {
    # Edenbrandt and Pahlm 1988
    "dower": np.array(
        [
            [-0.172, -0.074, 0.122, 0.231, 0.239, 0.194, 0.156, -0.010],
            [0.057, -0.019, -0.106, -0.022, 0.041, 0.048, -0.227, 0.887],
            [-0.229, -0.310, -0.246, -0.063, 0.055, 0.108, 0.022, 0.102],
        ]
    ),
    # Kors et al. 1990
    "kors": np.array(
        [
            [-0.13, 0.05, -0.01, 0.14, 0.06, 0.54, 0.38, -0.07],
            [0.06, -0.02, -0.05, 0.06, -0.17, 0.13, -0.07, 0.93],
            [-0.43, -0.06, -0.14, -0.20, -0.11, 0.31, 0.11, -0.23],
        ]
    ),
}

_SPELLINGS = {lead.casefold(): lead for lead in LEADS} | {"di": "I", "dii": "II", "diii": "III"}


@lru_cache(maxsize=1024)  # Each block of a stream names its channels anew.
def standard_lead(name: str) -> str | None:
    """Return the standard spelling of a lead name such as `AVR`, `Lead II` or `ECG V1`, else None."""
    bare = re.sub(r"^(?:e[ck]g)?(?:lead)?", "", re.sub(r"[\s_.:]|(?<=\w)-", "", name.casefold()))
    return _SPELLINGS.get(bare)


def is_surface(name: str) -> bool:
    """Whether a name is that of a body-surface lead: one of the 12, a modified one or a Frank lead."""
    other = r"ml(i|ii|iii)|mcl\d|v[xyz7-9]?|v[3-6]r|e[ck]g[ _]?\d*"
    return standard_lead(name) is not None or re.fullmatch(other, name.strip().casefold()) is not None


def name_key(name: str) -> str:
    """What two spellings of one channel name have in common."""
    return standard_lead(name) or "".join(name.casefold().split())


def follows_from(inputs: Sequence[str], lead: str) -> bool:
    """Whether `lead` is an input, or a limb lead that two limb leads among the inputs determine."""
    keys = {name_key(name) for name in inputs}
    return name_key(lead) in keys or (name_key(lead) in LIMB_LEADS and len(keys & LIMB_LEADS.keys()) >= 2)


def limb_projection(names: Sequence[str]) -> np.ndarray:
    """The matrix that takes channels to the nearest ones that obey the limb-lead identities."""
    projection = np.eye(len(names))
    rows = [row for row, name in enumerate(names) if name in LIMB_LEADS]
    if len(rows) > 2:
        plane = np.array([LIMB_LEADS[names[row]] for row in rows])
        projection[np.ix_(rows, rows)] = plane @ np.linalg.pinv(plane)
    return projection


def limb_mismatch(signals: np.ndarray, names: Sequence[str]) -> float:
    """RMS departure of the limb leads from their identities over their own RMS; 0 for fewer than three."""
    limbs = [name for name in names if name in LIMB_LEADS]
    values = signals[[names.index(name) for name in limbs]]
    values = values[:, np.isfinite(values).all(axis=0)]
    if len(limbs) < 3 or not values.size:
        return 0.0
    values = values - values.mean(axis=1, keepdims=True)
    size = np.linalg.norm(values)
    return float(np.linalg.norm(values - limb_projection(limbs) @ values) / size) if size else 0.0
