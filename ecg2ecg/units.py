"""Telling by its label that a channel holds no voltage."""

import re

import numpy as np

_PRESSURE = r"(abp|art|ibp|nibp|cvp|pap|pcwp?|icp)[ _]?\d?|.*(press|druck).*"
# RVp is as often the proximal pair of a catheter as the pressure in the ventricle.
_PERHAPS_PRESSURE = r"([rl][va]p|aop?|b?p|pa)[ _]?\d?"
_UNITLESS = r"(resp|pleth|spo2|sao2|stim|status|trig|marker|event).*|temp(erature?)?[ _]?\d?"


def implied_unit(label: str, signal: np.ndarray | None = None) -> str | None:
    """The unit of a channel whose label says that it is no electrogram, else None.

    Where the label could mean either, `signal` decides: a pressure is positive, a voltage swings around zero.
    """
    if re.fullmatch(_PRESSURE, label, re.IGNORECASE):
        return "mmHg"
    if signal is not None and re.fullmatch(_PERHAPS_PRESSURE, label, re.IGNORECASE):
        known = signal[np.abs(signal) < 1e20]
        return "mmHg" if known.size and known.mean() > known.std() / 2 else None
    return "NU" if re.fullmatch(_UNITLESS, label, re.IGNORECASE) else None
