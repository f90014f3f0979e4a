"""When each chamber is activated, and from where."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class _Rhythm(NamedTuple):
    modes: tuple[str, ...] = ("AS-VS",)  # taken in turn, `_BEATS_PER_MODE` beats each
    foci: tuple[str, ...] = ()
    ectopy: float = 0.0  # the chance that an ectopic beat follows a conducted one


_RHYTHMS = {
    "sinus": _Rhythm(),
    "premature": _Rhythm(foci=("outflow",), ectopy=0.2),
    "polymorphic": _Rhythm(foci=("outflow", "lateral", "inferior"), ectopy=0.6),
    "as_vp": _Rhythm(("AS-VP",)),
    "ap_vs": _Rhythm(("AP-VS",)),
    "ap_vp": _Rhythm(("AP-VP",)),
    "paced": _Rhythm(("AS-VS", "AS-VP", "AP-VS", "AP-VP")),
}
RHYTHMS = tuple(_RHYTHMS)
_BEATS_PER_MODE = 4


class Activation(NamedTuple):
    time: float  # seconds
    origin: str  # a key of `heart_waves`
    marker: str  # AS, AP, VS or VP
    label: str  # the beat's WFDB symbol; empty for the atria
    recovery: float  # seconds from the mean cell's activation to its recovery


def breath(time: np.ndarray | float, period: float) -> np.ndarray:
    """0 at the end of expiration, 1 at the end of inspiration."""
    return np.sin(np.pi * time / period) ** 2


def activations(
    rhythm: str, stop: float, ectopy_from: float, breath_period: float, random: np.random.Generator
) -> Iterator[Activation]:
    """The activations of all heart cycles that begin before `stop` seconds."""
    modes, foci, ectopy = _RHYTHMS[rhythm]
    cycle, conduction, recovery = (
        60 / random.uniform(58, 82),
        random.uniform(0.14, 0.18),
        random.uniform(0.24, 0.27),
    )
    time, count, drift = 0.2, 0, 0.0
    while time < stop:
        atrial, ventricular = modes[count // _BEATS_PER_MODE % len(modes)].split("-")
        drift = 0.9 * drift + random.normal(0, 0.01)
        interval = cycle * (1.03 + drift - 0.06 * float(breath(time, breath_period)))
        if modes[(count + 1) // _BEATS_PER_MODE % len(modes)].startswith("AP"):
            interval = 0.88 * cycle
        yield Activation(time, "atrial lead" if atrial == "AP" else "sinus node", atrial, "", 0.18)

        plateau = recovery * (cycle * (1 + drift)) ** (1 / 3)  # Fridericia's law
        if ventricular == "VP":
            yield Activation(time + conduction - 0.02, "ventricular lead", "VP", "/", plateau)
        else:
            beat = time + conduction + random.normal(0, 0.002)
            yield Activation(beat, "bundles", "VS", "N", plateau)
            premature = beat + cycle * random.uniform(0.56, 0.66)
            if random.random() < ectopy and premature >= ectopy_from:
                yield Activation(premature, foci[random.integers(len(foci))], "VS", "V", 0.95 * plateau)
                # The next P wave finds the ventricles refractory: a compensatory pause.
                time += interval
                yield Activation(time, "sinus node", "AS", "", 0.18)
        time, count = time + interval, count + 1
