"""When each chamber is activated, and from where."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecg2ecg.simulation.heart import WAVELETS


class _Rhythm(NamedTuple):
    modes: tuple[str, ...] = ("AS-VS",)  # taken in turn, `_BEATS_PER_MODE` beats each
    foci: tuple[str, ...] = ()
    ectopy: float = 0.0  # the chance that an ectopic beat follows a conducted one
    conducted: str = "bundles"  # the origin of a conducted beat
    label: str = "N"  # its WFDB symbol
    tachycardia: bool = False  # the foci drive the ventricles, and no beat is conducted
    fibrillation: bool = False
    failing: float = 0.0  # the chance that a ventricular stimulus does not capture


_FOCI = ("outflow", "lateral", "inferior")
_RHYTHMS = {
    "sinus": _Rhythm(),
    "premature": _Rhythm(foci=("outflow",), ectopy=0.2),
    "polymorphic": _Rhythm(foci=_FOCI, ectopy=0.6),
    "as_vp": _Rhythm(("AS-VP",)),
    "ap_vs": _Rhythm(("AP-VS",)),
    "ap_vp": _Rhythm(("AP-VP",)),
    "paced": _Rhythm(("AS-VS", "AS-VP", "AP-VS", "AP-VP")),
    **{f"vt_{focus}": _Rhythm(foci=(focus,), tachycardia=True) for focus in _FOCI},
    "lbbb": _Rhythm(conducted="right bundle alone", label="L"),
    "rbbb": _Rhythm(conducted="left bundle alone", label="R"),
    **{
        f"ischaemia_{wall}": _Rhythm(conducted=f"{wall} ischaemia")
        for wall in ("anterior", "inferior", "lateral")
    },
    "af": _Rhythm(fibrillation=True),
    "loss_of_capture": _Rhythm(("AS-VP",), failing=0.4),
}
RHYTHMS = tuple(_RHYTHMS)
_BEATS_PER_MODE = 4


class Activation(NamedTuple):
    time: float  # seconds
    origin: str  # as `Heart.waves` takes it; empty for a stimulus that does not capture
    marker: str  # AS, AP, VS or VP
    label: str  # the beat's WFDB symbol; empty for the atria
    recovery: float  # seconds from the mean cell's activation to its recovery


def breath(time: np.ndarray | float, period: float) -> np.ndarray:
    """Return how far the patient has inhaled: 0 at the end of expiration, 1 at the end of inspiration."""
    return np.sin(np.pi * time / period) ** 2


def activations(
    name: str,
    stop: float,
    onset: float,
    ectopy_from: float,
    breath_period: float,
    random: np.random.Generator,
) -> Iterator[Activation]:
    """Yield the activations of all heart cycles that begin before `stop` seconds.

    The rhythm sets in with the first cycle that begins at or after `onset`.
    """
    later = _RHYTHMS[name]
    earlier = _RHYTHMS["as_vp" if later.failing else "sinus"]
    cycle, conduction, recovery = (
        60 / random.uniform(58, 82),
        random.uniform(0.14, 0.18),
        random.uniform(0.24, 0.27),
    )
    time, count, drift, driven = 0.2, 0, 0.0, False
    while time < stop:
        rhythm = later if time >= onset else earlier
        if rhythm.fibrillation:
            yield from _fibrillation(time, stop, recovery, random)
            return
        modes = rhythm.modes
        atrial, ventricular = modes[count // _BEATS_PER_MODE % len(modes)].split("-")
        drift = 0.9 * drift + random.normal(0, 0.01)
        interval = cycle * (1.03 + drift - 0.06 * float(breath(time, breath_period)))
        if modes[(count + 1) // _BEATS_PER_MODE % len(modes)].startswith("AP"):
            interval = 0.88 * cycle
        yield Activation(time, "atrial lead" if atrial == "AP" else "sinus node", atrial, "", 0.18)

        plateau = _plateau(recovery, cycle * (1 + drift))
        if rhythm.tachycardia and time >= ectopy_from:
            # The sinus node goes on at its own rate, and its P waves find the ventricles refractory.
            if not driven:
                yield from _tachycardia(rhythm.foci[0], time, stop, recovery, random.spawn(1)[0])
            driven = True
        elif ventricular == "VP":
            failed = rhythm.failing and random.random() < rhythm.failing
            origin, label = ("", "") if failed else ("ventricular lead", "/")
            yield Activation(time + conduction - 0.02, origin, "VP", label, plateau)
        else:
            beat = time + conduction + random.normal(0, 0.002)
            yield Activation(beat, rhythm.conducted, "VS", rhythm.label, plateau)
            premature = beat + cycle * random.uniform(0.56, 0.66)
            if random.random() < rhythm.ectopy and premature >= ectopy_from:
                focus = rhythm.foci[random.integers(len(rhythm.foci))]
                yield Activation(premature, focus, "VS", "V", 0.95 * plateau)
                # The next P wave finds the ventricles refractory: a compensatory pause.
                time += interval
                yield Activation(time, "sinus node", "AS", "", 0.18)
        time, count = time + interval, count + 1


def _plateau(recovery: float, cycle: float) -> float:
    """Return how long the cells stay excited at this cycle length, by Fridericia's law."""
    return recovery * cycle ** (1 / 3)


def _tachycardia(
    focus: str, time: float, stop: float, recovery: float, random: np.random.Generator
) -> Iterator[Activation]:
    cycle = 60 / random.uniform(150, 180)
    while time < stop:
        yield Activation(time, f"{focus} tachycardia", "VS", "V", _plateau(recovery, cycle))
        time += cycle + random.normal(0, 0.003)


def _fibrillation(
    start: float, stop: float, recovery: float, random: np.random.Generator
) -> Iterator[Activation]:
    """Yield about six atrial activations a second, and the few that the AV node conducts, at random times."""
    atria, node = random.spawn(2)
    time = start
    while time < stop:
        yield Activation(time, WAVELETS[atria.integers(len(WAVELETS))], "AS", "", 0.11)
        time += atria.uniform(0.14, 0.19)
    time, cycle = start + 0.16, 0.8
    while time < stop:
        yield Activation(time, "bundles", "VS", "N", _plateau(recovery, cycle))
        interval = 0.4 + node.gamma(2, 0.12)  # the node's refractory period, then a random wait
        time, cycle = time + interval, (cycle + interval) / 2
