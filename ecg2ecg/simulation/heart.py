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
# The middle of the wall that each coronary artery feeds: anterior descending, right, circumflex.
_TERRITORIES = {
    "anterior ischaemia": (1.2, -2.2, 4.5),
    "inferior ischaemia": (0.3, 3.0, 2.0),
    "lateral ischaemia": (-2.6, -1.6, 2.5),
}
_TERRITORY_CM = 3.0
# At the middle of its territory, an ischaemic cell loses this share of its action potential's height,
# and recovers this much earlier.
_ISCHAEMIC_LOSS, _ISCHAEMIC_SHORTENING_MS = 0.25, 30.0

# Fibrillating atria are activated in any of these patterns, each by a few wavelets from random cells.
WAVELETS = tuple(f"wavelets {number}" for number in range(24))
_WAVELETS_AT_ONCE = 3

# Source strengths, set for a P wave near 0.15 mV and an R wave near 1.2 mV in lead II.
_ATRIAL_MV, _VENTRICULAR_MV = 4.0, 10.0

WAVE_MS = 400


class Waves(NamedTuple):
    """What one activation leaves on the electrodes, in mV at 1000 Hz.

    Both waves are `(2, electrodes, WAVE_MS)`: at the end of expiration and of inspiration.
    """

    depolarization: np.ndarray  # from the first cell's activation on
    repolarization: np.ndarray  # centred on the mean cell's recovery
    injury: np.ndarray  # `(2, electrodes, 1)`: the level while all cells are excited; 0 in a healthy heart
    mean_ms: float  # when the mean cell is activated
    sensed_ms: float  # when the front passes the tip of the chamber's lead


class Heart:
    """A randomly drawn heart with its electrodes."""

    def __init__(self, random: np.random.Generator) -> None:
        electrodes = _electrodes(random)
        grid = np.mgrid[-4:6.5:CELL_CM, -4:4:CELL_CM, -7:7.5:CELL_CM].reshape(3, -1).T
        self._atria = _Atria(grid, electrodes, random)
        self._ventricles = _Ventricles(grid, electrodes, random)

    def waves(self, origin: str) -> Waves:
        """Return the waves of an activation from `origin`, as the rhythms name it."""
        atrial = origin in ("sinus node", "atrial lead", *WAVELETS)
        return (self._atria if atrial else self._ventricles).waves(origin)


def _electrodes(random: np.random.Generator) -> np.ndarray:
    """Return `(2, electrodes, 3)`: exhaled, and inhaled, which lowers and turns the heart and its leads."""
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


class _Atria:
    def __init__(self, grid: np.ndarray, electrodes: np.ndarray, random: np.random.Generator) -> None:
        def chambers(radius: float) -> np.ndarray:
            return _inside(grid, (3.2, 0, -3.8), radius) | _inside(grid, (-0.8, -0.3, -4), radius)

        self.tissue = Tissue(grid[chambers(2.5) & ~chambers(2.1)])
        self.speed = random.uniform(0.95, 1.15)
        self.field = _ATRIAL_MV * np.array([self.tissue.lead_field(positions) for positions in electrodes])
        # A generator of their own leaves the rest of this seed's heart as it is.
        sites = random.spawn(1)[0].choice(self.tissue.positions, (len(WAVELETS), _WAVELETS_AT_ONCE))
        self.wavelets = dict(zip(WAVELETS, sites, strict=True))

    def waves(self, origin: str) -> Waves:
        tip = np.array(_IMPLANTED["DISTA"])
        sensing = self.tissue.nearest(tip)
        if origin in self.wavelets:
            # Half-recovered cells have low action potentials. They conduct so slowly that some part of the
            # atria is always being activated.
            activation = self.tissue.activation_ms(self.wavelets[origin], 0.4 * self.speed).min(axis=0)
            return _waves(0.45 * self.field, activation, activation, sensing)
        site = np.array(_SINUS_NODE) if origin == "sinus node" else tip
        activation = self.tissue.activation_ms(site, self.speed)
        return _waves(self.field, activation, 0.3 * activation, sensing)


class _Ventricles:
    def __init__(self, grid: np.ndarray, electrodes: np.ndarray, random: np.random.Generator) -> None:
        left, right = np.array([2.3, 2.3, 5.9]), np.array([3.6, 3.0, 5.6])
        wall, offset = random.uniform(0.95, 1.15), (1.9, 0, 0)
        left_wall = _inside(grid, 0, left + wall) & ~_inside(grid, 0, left)
        right_wall = _inside(grid, offset, right + 0.4) & ~_inside(grid, offset, right)
        self.tissue = Tissue(grid[(left_wall | right_wall & ~_inside(grid, 0, left)) & (grid[:, 2] > -1)])
        cells = self.tissue.positions
        self.left_lining = _inside(cells, 0, left + 0.35)
        self.right_lining = _inside(cells, offset, right + 0.3) & ~_inside(cells, 0, left + wall - 0.2)
        self.lining = self.left_lining | self.right_lining
        self.muscle_speed = random.uniform(0.3, 0.38)
        self.bundle_ends = np.array(list(_BUNDLES)) + random.normal(0, 0.3, (len(_BUNDLES), 3))
        foci = np.array(list(_FOCI.values())) + random.normal(0, 0.4, (len(_FOCI), 3))
        self.foci = {"ventricular lead": np.array(_IMPLANTED["DISTVD"])} | dict(zip(_FOCI, foci, strict=True))

        # A conducted beat races along the Purkinje fibres in the lining, then crosses the wall.
        self.conducted = self._from_bundles(slice(None), np.where(self.lining, 1.3, self.muscle_speed))
        # Cells usually excited late recover first. So T follows a conducted QRS and opposes a wide one.
        self.duration_ms = -random.uniform(1.5, 1.8) * self.conducted - 2.5 * cells[:, 2]
        self.field = _VENTRICULAR_MV * np.array([self.tissue.lead_field(places) for places in electrodes])

    def waves(self, origin: str) -> Waves:
        activation, ischaemia = self._activation_ms(origin), self._ischaemia(origin)
        recovery = activation + self.duration_ms - _ISCHAEMIC_SHORTENING_MS * ischaemia
        tip = self.tissue.nearest(self.foci["ventricular lead"])
        return _waves(self.field, activation, recovery, tip, _ISCHAEMIC_LOSS * ischaemia)

    def _activation_ms(self, origin: str) -> np.ndarray:
        if origin.endswith(" tachycardia"):
            # At a high rate the cells have not fully recovered, and conduct more slowly.
            return 1.25 * self._activation_ms(origin.removesuffix(" tachycardia"))
        if origin in self.foci:
            # An ectopic beat enters the Purkinje fibres poorly. It runs along the muscle fibres, which is
            # twice as fast as across them.
            speed = np.where(self.lining, 0.9, 2 * self.muscle_speed)
            return self.tissue.activation_ms(self.foci[origin], speed)
        # Behind a blocked branch, the ventricle is reached through the septum and activated as muscle.
        if origin == "right bundle alone":
            speed = np.where(self.right_lining, 1.3, 1.4 * self.muscle_speed)
            return self._from_bundles(slice(-1, None), speed)
        if origin == "left bundle alone":
            speed = np.where(self.left_lining, 1.3, np.where(self.right_lining, 0.5, self.muscle_speed))
            return self._from_bundles(slice(-1), speed)
        return self.conducted

    def _from_bundles(self, conducting: slice, speed: np.ndarray) -> np.ndarray:
        delays = np.array(list(_BUNDLES.values()))[conducting, None]
        return (self.tissue.activation_ms(self.bundle_ends[conducting], speed) + delays).min(axis=0)

    def _ischaemia(self, origin: str) -> np.ndarray | float:
        """Return how ischaemic each cell is, from 0 to 1. The lining lives on the blood in the cavity."""
        if origin not in _TERRITORIES:
            return 0.0
        distance = np.linalg.norm(self.tissue.positions - _TERRITORIES[origin], axis=1)
        return np.exp(-((distance / _TERRITORY_CM) ** 4)) * ~self.lining


def _inside(points: np.ndarray, centre: tuple[float, ...] | float, radii: np.ndarray | float) -> np.ndarray:
    return np.linalg.norm((points - centre) / radii, axis=1) < 1


def _waves(
    field: np.ndarray,
    activation_ms: np.ndarray,
    recovery_ms: np.ndarray,
    tip: np.ndarray,
    loss: np.ndarray | float = 0.0,
) -> Waves:
    """Return the waves of cells that are activated and recover at these times.

    An action potential is a steep step up and a slow step down, so each wave is a smoothed running sum.
    `loss` is the share of its height that each cell lacks. Unequal heights drive the injury current.
    """
    injury = -(field * loss).sum(axis=-1, keepdims=True)
    field = field * (1 - loss)

    def steps(times_ms: np.ndarray, width_ms: float) -> np.ndarray:
        bins = np.rint(times_ms).astype(int).clip(0, WAVE_MS - 1)
        sums = np.apply_along_axis(lambda weights: np.bincount(bins, weights, WAVE_MS), -1, field)
        held = np.concatenate([sums.cumsum(axis=-1), injury.repeat(WAVE_MS, axis=-1)], axis=-1)
        return gaussian_filter1d(held, width_ms, mode="constant")[..., :WAVE_MS]

    return Waves(
        depolarization=steps(activation_ms + 5, 2),
        repolarization=-steps(recovery_ms - recovery_ms.mean() + WAVE_MS / 2, 36),
        injury=injury,
        mean_ms=activation_ms.mean() + 5,
        sensed_ms=activation_ms[tip] + 5,
    )
