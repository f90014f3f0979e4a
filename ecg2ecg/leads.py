"""What a channel's label says of it; the limb-lead identities, and the VCG matrices."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

LIMB_ELECTRODES = ("LA", "RA", "LL")  # Without LL beside them, LA and RA are the atria.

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

# How the INDEPENDENT_LEADS vary together in hearts in general, in thousandths of the twelve leads' power.
# It is the mean over 193 records of PTB-XL (Wagner et al. 2020): see experiments/unseen_changes/prior.py.
_COVARIANCE = np.array(
    [
        [70, 95, 24, -20, -41, -42, -30, -27],
        [95, 220, 115, 34, -15, -32, -9, -12],
        [24, 115, 157, 121, 71, 41, 33, 49],
        [-20, 34, 121, 143, 109, 78, 50, 73],
        [-41, -15, 71, 109, 107, 83, 51, 69],
        [-42, -32, 41, 78, 83, 72, 43, 56],
        [-30, -9, 33, 50, 51, 43, 41, 33],
        [-27, -12, 49, 73, 69, 56, 33, 58],
    ]
)

_SPELLINGS = {lead.casefold(): lead for lead in LEADS} | {"di": "I", "dii": "II", "diii": "III"}
# Without spaces or punctuation, and in lower case.
_OTHER_SURFACE_LEADS = (
    r"v|v[1-9]r?|(frank|v)?[xyz]",  # further chest leads, and Frank's
    r"(neg|minus|m)?avr(neg)?",  # Cabrera's -aVR
    r"ml(i|ii|iii)?|mcl\d|mv[1-6]|c[mcb][1-6]|nehb[dai]|es|as|ai",  # monitoring leads, and EASI
    r"ll|rl|wct(gnd)?",  # the legs, and Wilson's terminal
    r"lead\d+|(surface|body|holter|chest).*",
)
# DISTA, BIPOVD and the like are the electrodes of Kachenoura et al.
_SITES = {
    "atrial": r"h?ra|la|[rl]aa|cs|[pd]cs|halo|lasso|pv|atri\w*|a|(dist|prox|bipo)a",
    "ventricular": r"[rl]v(a|ot|s)?|vent\w*|coil|can|shock|(dist|prox|bipo)v[dg]",
}
_ELECTRODE = r"([dmp]|dist|prox|tip|ring|coil|uni|bi|egm)?([\s_-].*|(?<!^a)\d.*)?"

_PRESSURE = r"(abp|art|ibp|nibp|cvp|pap|pcwp?|icp)[ _]?\d?|.*(press|druck).*"
# RVp is as often the proximal pair of a catheter as the pressure in the ventricle.
_PERHAPS_PRESSURE = r"([rl][va]p|aop?|b?p|pa)[ _]?\d?"
_UNITLESS = r"(resp|pleth|spo2|sao2|stim|status|trig|marker|event).*|temp(erature?)?[ _]?\d?"


@lru_cache(maxsize=1024)  # Each block of a stream names its channels anew.
def standard_lead(name: str) -> str | None:
    """Return the standard spelling of a lead name such as `AVR`, `Lead II` or `ECG V1`, else None."""
    bare = re.sub(r"^(?:e[ck]g)?(?:lead)?", "", re.sub(r"[\s_.:]|(?<=\w)-", "", name.casefold()))
    return _SPELLINGS.get(bare)


def is_surface(name: str) -> bool:
    """Return whether a name is that of a body-surface lead or electrode."""
    return label_kind(name) == "surface"


def is_intracardiac(name: str) -> bool:
    """Return whether a name is that of a site in the heart, or of a catheter."""
    catheter = re.match(r"his|hbe|abl|map|i?egm|uni|bip", name, re.IGNORECASE)
    return label_kind(name) in _SITES or bool(catheter)


@lru_cache(maxsize=1024)
def label_kind(name: str) -> str:
    """Return what a label says of its channel: `surface`, `atrial`, `ventricular` or `other`."""
    label = re.sub(r"( \([^()]*\))+$", "", name).strip().casefold()  # Readers name a repeated label `II (2)`.
    bare = re.sub(r"[\W_]", "", label)
    if standard_lead(label) or re.fullmatch(f"(lead)?({'|'.join(_OTHER_SURFACE_LEADS)})", bare):
        return "surface"
    # EDF puts ECG before the label of any heart signal.
    if typed := re.fullmatch(r"e[ck]g(?![a-z])[\W_]*(.*)", label):
        return label_kind(typed[1]) if is_intracardiac(typed[1]) else "surface"
    return next(
        (kind for kind, site in _SITES.items() if re.fullmatch(f"({site}){_ELECTRODE}", label)), "other"
    )


def implied_unit(label: str, signal: np.ndarray | None = None) -> str | None:
    """Return the unit of a channel whose label says that it is no electrogram, else None.

    Where the label could mean either, `signal` decides: a pressure is positive, a voltage swings around zero.
    """
    if re.fullmatch(_PRESSURE, label, re.IGNORECASE):
        return "mmHg"
    if signal is not None and re.fullmatch(_PERHAPS_PRESSURE, label, re.IGNORECASE):
        known = signal[np.abs(signal) < 1e20]
        return "mmHg" if known.size and known.mean() > known.std() / 2 else None
    return "NU" if re.fullmatch(_UNITLESS, label, re.IGNORECASE) else None


def name_key(name: str) -> str:
    """Return what two spellings of one channel name have in common."""
    return standard_lead(name) or "".join(name.casefold().split())


def follows_from(inputs: Sequence[str], lead: str) -> bool:
    """Return whether `lead` is an input, or a limb lead that two limb leads among the inputs determine."""
    keys = {name_key(name) for name in inputs}
    return name_key(lead) in keys or (name_key(lead) in LIMB_LEADS and len(keys & LIMB_LEADS.keys()) >= 2)


def limb_projection(names: Sequence[str]) -> np.ndarray:
    """Return the matrix that takes channels to the nearest ones that obey the limb-lead identities."""
    projection = np.eye(len(names))
    rows = [row for row, name in enumerate(names) if name in LIMB_LEADS]
    if len(rows) > 2:
        plane = np.array([LIMB_LEADS[names[row]] for row in rows])
        projection[np.ix_(rows, rows)] = plane @ np.linalg.pinv(plane)
    return projection


def limb_mismatch(signals: np.ndarray, names: Sequence[str]) -> float:
    """Return the limb leads' RMS departure from their identities, over their RMS; 0 for fewer than three."""
    limbs = [name for name in names if name in LIMB_LEADS]
    values = signals[[names.index(name) for name in limbs]]
    values = values[:, np.isfinite(values).all(axis=0)]
    if len(limbs) < 3 or not values.size:
        return 0.0
    values = values - values.mean(axis=1, keepdims=True)
    size = np.linalg.norm(values)
    return float(np.linalg.norm(values - limb_projection(limbs) @ values) / size) if size else 0.0


def population_covariance(names: Sequence[str]) -> np.ndarray | None:
    """Return how these leads vary together in hearts in general, or None if one is no standard lead."""
    if not set(names) <= set(LEADS):
        return None
    mixes = dict(zip(INDEPENDENT_LEADS, np.eye(8), strict=True))
    mixes |= {lead: one * mixes["I"] + two * mixes["II"] for lead, (one, two) in LIMB_LEADS.items()}
    rows = np.array([mixes[name] for name in names])
    return rows @ _COVARIANCE @ rows.T / 1000
