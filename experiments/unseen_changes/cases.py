"""Calibrations that lack a change, each with later signal that has it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import wfdb

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.io.datasets import dataset_folder
from ecg2ecg.leads import LEADS, is_surface
from ecg2ecg.recording import BEAT_LABELS, Annotation
from experiments.records import headers, records

THREE = ["I", "II", "V2"]
ST_MV = 0.2
ICD = {"rate": 256, "channels": {"COIL1": {"band_hz": [2, 100]}, "BIPOVD": {"band_hz": [20, 100]}}}
ELECTRODES = {
    "coil and bipole, as an ICD stores them": ["COIL1", "BIPOVD"],
    "two bipoles": ["BIPOA", "BIPOVD"],
    "three unipoles": ["COIL1", "COIL2", "DISTVG"],
}
SEEDS = (1, 2)


class Case(NamedTuple):
    """One calibration of one patient.

    Attributes:
        setting: The data and the inputs, which patients share.
        usual: Later signal with no change.
        ectopic: By its name, later signal in which the unseen beats are labelled V.
        shifted: Pairs of later signal without and with an ST shift, by the name of the shift.
        silenced: Later signal without its P waves.
    """

    setting: str
    patient: str
    inputs: list[str]
    train: Recording
    usual: Recording | None
    ectopic: dict[str, Recording] | None = None
    shifted: dict[str, list[tuple[Recording, Recording]]] | None = None
    silenced: Recording | None = None
    implant: dict | None = None


def surface(recording: Recording) -> Recording:
    return reference(recording.select([*filter(is_surface, recording.names)]))


def labelled_by_shape(recording: Recording) -> Recording:
    """Label as V each beat that correlates below 0.6 with the median beat, over all surface leads."""
    ecg = surface(recording)
    beats = find_beats(ecg.signals, ecg.rate)
    cuts = ecg.signals.take(beats[:, None] + np.arange(-13, 30), axis=1, mode="clip").transpose(1, 0, 2)
    cuts = (cuts - cuts.mean(axis=-1, keepdims=True)).reshape(len(beats), -1)
    likeness = np.corrcoef(np.median(cuts, axis=0), cuts)[0, 1:]
    notes = map(Annotation, ecg.time[beats].tolist(), np.where(likeness < 0.6, "V", "N").tolist())
    return replace(recording, annotations=list(notes))


def usual_only(recording: Recording) -> Recording:
    """Turn each beat that is neither normal nor paced into a gap, which training skips."""
    signals = recording.signals.copy()
    for time, label in recording.annotations:
        if label in BEAT_LABELS and label not in "N/":
            signals[:, (recording.time > time - 0.1) & (recording.time < time + 0.3)] = np.nan
    return replace(recording, signals=signals)


def with_st_shift(recording: Recording, axis: int) -> Recording:
    """Add a plateau from 70 to 220 ms after each QRS complex, along one principal axis of the 12 leads."""
    ecg = surface(recording)
    lags = recording.time - ecg.time[find_beats(ecg.signals, ecg.rate), None]
    wave = np.interp(lags, (0.03, 0.07, 0.22, 0.34), (0, 1, 1, 0)).sum(axis=0)
    direction = np.linalg.eigh(np.cov(ecg.signals))[1][:, -1 - axis]
    return replace(
        recording, signals=recording.signals + ST_MV * np.outer(direction / abs(direction).max(), wave)
    )


def without_p_waves(recording: Recording) -> Recording:
    """Bridge every channel with a straight line from 260 to 65 ms before each QRS complex."""
    ecg, signals = surface(recording), recording.signals.copy()
    for time in ecg.time[find_beats(ecg.signals, ecg.rate)]:
        first, last = np.searchsorted(recording.time, (time - 0.26, time - 0.065))
        if first > 8:
            ends = signals[:, first - 8 : first].mean(axis=1), signals[:, last - 8 : last].mean(axis=1)
            signals[:, first:last] = np.linspace(*ends, last - first).T
    return replace(recording, signals=signals)


def ectopy() -> Iterator[Case]:
    """The records of ludb that hold premature beats: where `fetch` puts them, or in a folder `ectopy`."""
    ludb = dataset_folder("ludb")
    for name in ("38", "45", "83", "105", "106", "110", "125"):
        header = ludb / "data" / f"{name}.hea"
        header = header if header.exists() else ludb.parent / "ectopy" / header.name
        # The headers scale each lead to 1 mV. The digital values keep the true proportions.
        scaled, gains = ecg2ecg.read(header), np.array(wfdb.rdheader(header.with_suffix("")).adc_gain)
        whole = labelled_by_shape(replace(scaled, signals=scaled.signals * gains[:, None] / 1000))
        train = usual_only(whole)
        yield Case("ludb: I, II, V2", name, THREE, train, None, {"premature": whole})


def ptbdb() -> Iterator[Case]:
    for name, whole in records("ptbdb").items():
        train, later = whole.select(LEADS).crop(stop=22), whole.select(LEADS).crop(23, 38)
        shifted = {
            "two main axes": [(later, with_st_shift(later, axis)) for axis in (0, 1)],
            "third axis": [(later, with_st_shift(later, 2))],
        }
        for inputs in (THREE, ["II"]):
            setting = f"ptbdb: {', '.join(inputs)}"
            yield Case(setting, name, inputs, train, later, None, shifted, without_p_waves(later))


def mitdb() -> Iterator[Case]:
    for header in headers("mitdb"):
        whole = ecg2ecg.read(header, stop=550)
        # Record 208 has too few normal beats for 40 s to hold a rhythm.
        train, later = usual_only(whole.crop(5, 125 if header.stem == "208" else 45)), whole.crop(130)
        for lead, which in zip(whole.names, ("MLII", "a chest lead"), strict=True):
            yield Case(f"mitdb: {which}", header.stem, [lead], train, later, {"premature": later})


def iaf2() -> Iterator[Case]:
    for header in headers("iafdb"):
        if header.stem.startswith("iaf2"):
            whole = labelled_by_shape(ecg2ecg.read(header, stop=120))
            cut, bipoles = 0.6 * whole.duration, [name for name in whole.names if name.startswith("CS")]
            train, later = usual_only(whole.crop(stop=cut)), whole.crop(cut + 0.5)
            yield Case("iaf2: five bipoles", header.stem, bipoles, train, later, {"premature": whole})


def simulated() -> Iterator[Case]:
    for seed in SEEDS:

        def signal(rhythm: str, seconds: float = 12, seed: int = seed) -> Recording:
            return ecg2ecg.simulate(rhythm, duration=seconds, seed=seed)

        sinus, healthy = signal("sinus", 42), signal("sinus")
        vt = {focus: signal(f"vt_{focus}", 6) for focus in ("outflow", "lateral", "inferior")}
        ectopic = {"premature": signal("polymorphic"), **{f"VT {focus}": one for focus, one in vt.items()}}
        walls = ("anterior", "inferior", "lateral")
        shifted = {"ischaemia": [(healthy, signal(f"ischaemia_{wall}")) for wall in walls]}
        changes = ectopic, shifted, without_p_waves(healthy)
        for name, inputs in ELECTRODES.items():
            implant = ICD if "ICD" in name else None
            yield Case(
                f"simulated: {name}",
                str(seed),
                inputs,
                sinus.crop(stop=30),
                sinus.crop(31),
                *changes,
                implant,
            )
            if "bipoles" not in name:
                setting, paced = f"simulated: {name}; paced beats at calibration", signal("paced", 30)
                yield Case(setting, str(seed), inputs, paced, sinus.crop(31), *changes, implant)


def cases() -> Iterator[Case]:
    for source in (ectopy, ptbdb, mitdb, iaf2, simulated):
        yield from source()
