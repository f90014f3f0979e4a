"""A recording of the simulated patient: the heart's waves in a rhythm, with pacing, breathing and noise."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.signal import resample_poly

from ecg2ecg.errors import InputError
from ecg2ecg.leads import LEADS, LIMB_LEADS
from ecg2ecg.recording import Annotation, Recording
from ecg2ecg.simulation.heart import ELECTRODES, WAVE_MS, Heart, Waves
from ecg2ecg.simulation.rhythm import RHYTHMS, activations, breath

_UNIPOLES = ("DISTA", "PROXA", "DISTVD", "PROXVD", "DISTVG", "COIL1", "COIL2")
_BIPOLES = {"BIPOA": ("DISTA", "PROXA"), "BIPOVD": ("DISTVD", "PROXVD")}
_CHANNELS = (*LEADS, *_UNIPOLES, *_BIPOLES)

# A stimulus at 1000 Hz: the pulse, then the decay of the electrode's polarization. Its mV on each electrode.
_PULSE = np.concatenate([[1.0, 0.6], -0.15 * np.exp(-np.arange(40) / 6)])
_STIMULI = {
    "AP": {"DISTA": -20, "PROXA": 10, "COIL1": 0.6, "COIL2": 1, "PROXVD": 0.4, "DISTVD": 0.3, "DISTVG": 0.3}
    | {"RA": -0.3, "LL": 0.3, "V1": -0.5, "V2": -0.3},
    "VP": {"DISTVD": -30, "PROXVD": 15, "COIL1": 3, "COIL2": 0.5, "DISTA": 0.6, "PROXA": 0.8, "DISTVG": -0.6}
    | {"RA": 0.4, "LL": -0.4, "V1": 0.3, "V2": -0.6, "V3": -1.2, "V4": -1.2, "V5": -0.8, "V6": -0.4},
}


def simulate(
    rhythm: str = "sinus",
    *,
    duration: float = 60.0,
    rate: float = 1000.0,
    seed: int = 0,
    onset: float = 0.0,
    ectopy_from: float = 0.0,
) -> Recording:
    """Simulate the 12 leads and the electrodes of Kachenoura et al., with beat labels and device markers.

    Args:
        rhythm: One of `RHYTHMS`.
        duration: In seconds.
        rate: Samples per second. The signal is made at 1000 Hz and resampled.
        seed: Chooses the patient, whose heart is the same in every rhythm.
        onset: The rhythm sets in with the first heart cycle from this second on. Before it the patient is
            in `sinus`, or for `loss_of_capture` in `as_vp`.
        ectopy_from: No ectopic beat comes before this second.
    """
    if rhythm not in RHYTHMS:
        raise InputError(f"There is no rhythm {rhythm!r}. Choose one of: {', '.join(RHYTHMS)}.")
    if not (1 <= rate < math.inf and 1 <= duration * rate < math.inf and seed >= 0):
        raise InputError(
            f"Cannot simulate {duration} s at {rate} Hz with seed {seed}. "
            "Give a positive duration, a rate of 1 Hz or more and a seed of 0 or more."
        )
    if math.isnan(onset):
        raise InputError(f"The onset is {onset}. Give the second at which the rhythm sets in.")
    anatomy, timing, noise = np.random.default_rng(seed).spawn(3)
    waves, breath_period = cache(Heart(anatomy).waves), anatomy.uniform(3.5, 5)
    potentials = np.zeros((len(ELECTRODES), round(1000 * duration) + 100))
    notes = []
    for time, origin, marker, label, recovery in activations(
        rhythm, duration, onset, ectopy_from, breath_period, timing
    ):
        at, stimulus = round(1000 * time), _STIMULI.get(marker)
        if origin:
            wave = waves(origin)
            _add_waves(potentials, at, wave, recovery, breath(time, breath_period))
        if stimulus:
            _add(potentials, at, np.outer([stimulus.get(name, 0) for name in ELECTRODES], _PULSE))
        notes.append(Annotation((at + (0 if stimulus else round(wave.sensed_ms))) / 1000, marker))
        if label:
            notes.append(Annotation((at + round(wave.mean_ms)) / 1000, label))

    chest = breath(np.arange(potentials.shape[1]) / 1000, breath_period) - 0.5
    for electrode in potentials:
        electrode += noise.normal(0, 0.04) * chest + noise.normal(0, 0.006, chest.size)
    ratio = Fraction(rate / 1000).limit_denominator(100_000)
    signals = _montage() @ resample_poly(potentials, ratio.numerator, ratio.denominator, axis=1)
    recording = Recording(signals, _CHANNELS, rate, annotations=notes, simulated=True)
    return recording.take(0, round(duration * rate))


def _add_waves(
    potentials: np.ndarray, at: int, waves: Waves, recovery: float, inhaled: np.ndarray | float
) -> None:
    mix = np.array([1 - inhaled, inhaled])
    recovers = at + round(waves.mean_ms + 1000 * recovery) - WAVE_MS // 2
    _add(potentials, at, np.tensordot(mix, waves.depolarization, 1))
    _add(potentials, recovers, np.tensordot(mix, waves.repolarization, 1))
    # The depolarization ends at the level of the injury, which holds until the repolarization has undone it.
    potentials[:, at + WAVE_MS : recovers + WAVE_MS] += np.tensordot(mix, waves.injury, 1)


def _add(potentials: np.ndarray, at: int, wave: np.ndarray) -> None:
    span = potentials[:, at : at + wave.shape[1]]
    span += wave[:, : span.shape[1]]


def _montage() -> np.ndarray:
    """Return `(channels, electrodes)`: chest leads refer to Wilson's terminal, and unipoles to the can."""
    at = dict(zip(ELECTRODES, np.eye(len(ELECTRODES)), strict=True))
    wilson = (at["RA"] + at["LA"] + at["LL"]) / 3
    return np.array(
        [one * (at["LA"] - at["RA"]) + two * (at["LL"] - at["RA"]) for one, two in LIMB_LEADS.values()]
        + [at[name] - wilson for name in LEADS[6:]]
        + [at[name] - at["CAN"] for name in _UNIPOLES]
        + [at[tip] - at[ring] for tip, ring in _BIPOLES.values()]
    )
