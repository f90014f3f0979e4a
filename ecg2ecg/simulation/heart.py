"""One patient's heart, its electrodes, and the waves that each kind of beat leaves on them.

Positions are in cm in the heart's own frame: toward the right ventricle, the inferior wall and the apex.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from ecg2ecg.simulation.tissue import CELL_CM, Tissue

# In the body's frame: left, feet, back, from the centre of the left ventricle.
_SKIN = {
    "RA": (-12.0, -10.0, 1.0),
    "LA": (10.0, -11.0, 1.0),
    "LL": (2.0, 14.0, 1.0),
    "V1": (-5.5, -2.0, -8.5),
    "V2": (-1.0, -2.0, -9.0),
    "V3": (2.5, 0.0, -8.8),
    "V4": (6.0, 2.0, -7.5),
    "V5": (9.5, 2.0, -4.0),
    "V6": (11.5, 2.0, 1.0),
    "CAN": (6.0, -13.0, -4.0),
}
_IMPLANTED = {
    "DISTA": (4.4, -1.9, -3.6),  # right atrial appendage
    "PROXA": (3.7, -1.1, -3.7),
    "DISTVD": (3.3, 0.8, 4.6),  # right ventricular apex
    "PROXVD": (3.7, 0.7, 3.5),
    "DISTVG": (-3.5, 0.5, 1.5),  # a lateral vein on the left ventricle
    "COIL1": (4.3, 0.6, 1.0),  # right ventricular cavity
    "COIL2": (4.0, -5.0, -7.0),  # superior vena cava
}
ELECTRODES = (*_SKIN, *_IMPLANTED)

_SINUS_NODE = (3.2, -2.0, -5.0)
# Where the bundle branches end, and how many ms after the first: left septum, two fascicles, right ventricle.
_BUNDLES = {(2.2, 0.0, 2.0): 0.0, (-0.3, -2.2, 2.0): 12.0, (0.0, 2.0, 3.0): 10.0, (4.4, 0.0, 3.5): 14.0}
# Ectopic foci: right outflow tract, left lateral base, left inferior wall.
_FOCI = {"outflow": (3.5, -3.0, -0.5), "lateral": (-3.2, -0.5, 0.0), "inferior": (-0.5, 2.8, 4.0)}

# Source strengths, set for a P wave near 0.15 mV and an R wave near 1.2 mV in lead II.
_ATRIAL_MV, _VENTRICULAR_MV = 4.0, 10.0

WAVE_MS = 400


class Waves(NamedTuple):
    """What one activation leaves on the electrodes, in mV at 1000 Hz.

    Both waves are `(2, electrodes, WAVE_MS)`: at the end of expiration and of inspiration.
    """

    depolarization: np.ndarray  # from the first cell's activation on
    repolarization: np.ndarray  # centred on the mean cell's recovery
    mean_ms: float  # when the mean cell is activated
    sensed_ms: float  # when the front passes the tip of the chamber's lead


def heart_waves(random: np.random.Generator) -> dict[str, Waves]:
    """Draw a heart and return its waves for each origin of activation that the rhythms name."""
    electrodes = _electrodes(random)
    grid = np.mgrid[-4:6.5:CELL_CM, -4:4:CELL_CM, -7:7.5:CELL_CM].reshape(3, -1).T
    return _atrial_waves(grid, electrodes, random) | _ventricular_waves(grid, electrodes, random)


def _electrodes(random: np.random.Generator) -> np.ndarray:
    """`(2, electrodes, 3)`. Inspiration lowers the heart, turns it upright and tugs at the leads."""
    apex, right = (0.65, 0.5, -0.55), (-0.6, 0.0, -0.8)
    anatomy = Rotation.align_vectors([apex, right], [(0, 0, 1), (1, 0, 0)], weights=[np.inf, 1])[0]
    to_body = Rotation.from_rotvec(random.uniform(-1, 1, 3) * (8, 10, 15), degrees=True) * anatomy
    skin = np.array(list(_SKIN.values())) * random.uniform(0.95, 1.15) + random.normal(
        0, 0.3, (len(_SKIN), 3)
    )
    inhaled = Rotation.from_euler("z", -4, degrees=True).apply(skin * 1.02 - (0, 0.4, 0))
    implanted = np.array(list(_IMPLANTED.values())) + random.normal(0, 0.1, (len(_IMPLANTED), 3))
    tugged = implanted + random.normal(0, 0.03, implanted.shape)
    centre = (0, 0, 2)
    return np.array(
        [
            np.vstack([to_body.inv().apply(outer) + centre, inner])
            for outer, inner in ((skin, implanted), (inhaled, tugged))
        ]
    )


def _atrial_waves(grid: np.ndarray, electrodes: np.ndarray, random: np.random.Generator) -> dict[str, Waves]:
    def chambers(radius: float) -> np.ndarray:
        return _inside(grid, (3.2, 0, -3.8), radius) | _inside(grid, (-0.8, -0.3, -4), radius)

    atria = Tissue(grid[chambers(2.5) & ~chambers(2.1)])
    tip = np.array(_IMPLANTED["DISTA"])
    times = atria.activation_ms(np.array([_SINUS_NODE, tip]), random.uniform(0.95, 1.15))
    field = _ATRIAL_MV * np.array([atria.lead_field(positions) for positions in electrodes])
    return {
        origin: _waves(field, activation, 0.3 * activation, atria.nearest(tip))
        for origin, activation in zip(("sinus node", "atrial lead"), times, strict=True)
    }


def _ventricular_waves(
    grid: np.ndarray, electrodes: np.ndarray, random: np.random.Generator
) -> dict[str, Waves]:
    left, right = np.array([2.3, 2.3, 5.9]), np.array([3.6, 3.0, 5.6])
    wall, offset = random.uniform(0.95, 1.15), (1.9, 0, 0)
    left_wall = _inside(grid, 0, left + wall) & ~_inside(grid, 0, left)
    right_wall = _inside(grid, offset, right + 0.4) & ~_inside(grid, offset, right) & ~_inside(grid, 0, left)
    ventricles = Tissue(grid[(left_wall | right_wall) & (grid[:, 2] > -1)])
    cells = ventricles.positions
    right_lining = _inside(cells, offset, right + 0.3) & ~_inside(cells, 0, left + wall - 0.2)
    lining = _inside(cells, 0, left + 0.35) | right_lining
    muscle = random.uniform(0.3, 0.38)

    # A conducted beat races along the Purkinje fibres in the lining, then crosses the wall.
    # Any other enters them poorly, and runs along the muscle fibres, which is twice as fast as across.
    ends = np.array(list(_BUNDLES)) + random.normal(0, 0.3, (len(_BUNDLES), 3))
    delays = np.array(list(_BUNDLES.values()))[:, None]
    conducted = (ventricles.activation_ms(ends, np.where(lining, 1.3, muscle)) + delays).min(axis=0)
    tip = np.array(_IMPLANTED["DISTVD"])
    origins = np.vstack([tip, np.array(list(_FOCI.values())) + random.normal(0, 0.4, (len(_FOCI), 3))])
    others = ventricles.activation_ms(origins, np.where(lining, 0.9, 2 * muscle))

    # Cells that are usually excited late recover first. So T follows a conducted QRS and opposes a wide one.
    duration = -random.uniform(1.5, 1.8) * conducted - 2.5 * cells[:, 2]
    field = _VENTRICULAR_MV * np.array([ventricles.lead_field(positions) for positions in electrodes])
    return {
        origin: _waves(field, activation, activation + duration, ventricles.nearest(tip))
        for origin, activation in zip(
            ("bundles", "ventricular lead", *_FOCI), (conducted, *others), strict=True
        )
    }


def _inside(points: np.ndarray, centre: tuple[float, ...] | float, radii: np.ndarray | float) -> np.ndarray:
    return np.linalg.norm((points - centre) / radii, axis=1) < 1


def _waves(field: np.ndarray, activation_ms: np.ndarray, recovery_ms: np.ndarray, tip: np.ndarray) -> Waves:
    """An action potential is a steep step up and a slow step down, so each wave is a smoothed running sum."""

    def steps(times_ms: np.ndarray, width_ms: float) -> np.ndarray:
        bins = np.rint(times_ms).astype(int).clip(0, WAVE_MS - 1)
        sums = np.apply_along_axis(lambda weights: np.bincount(bins, weights, WAVE_MS), -1, field)
        return gaussian_filter1d(sums.cumsum(axis=-1), width_ms, mode="constant")

    return Waves(
        depolarization=steps(activation_ms + 5, 2),
        repolarization=-steps(recovery_ms - recovery_ms.mean() + WAVE_MS / 2, 36),
        mean_ms=activation_ms.mean() + 5,
        sensed_ms=activation_ms[tip] + 5,
    )
