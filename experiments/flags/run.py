"""What each rule of the flags earns, and how its ST limits fare on patients that they were not chosen on."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.beats.timing import nearest
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import BEAT_LABELS
from ecg2ecg.trust.thresholds import THRESHOLDS
from experiments.follow_up.changes import RIGHT, UNCHANGED, WRONG, variants
from experiments.follow_up.run import next_position
from experiments.records import iafdb, records
from experiments.review.run import EXPECTED, IMPLANT, PATIENTS, WIDER_IMPLANT, simulated_model
from experiments.studies import markdown, rewrite
from experiments.unseen_changes.cases import THREE, with_st_shift

NEVER = ((1e9,) * 4, (0,) * 4)
WITHOUT = {
    "nothing": {},
    "a change in one beat": {"one_beat": NEVER},
    "a change in a premature beat": {"premature_beat": NEVER},
    "a lasting change": {"lasting": NEVER},
    "a small but clear lasting change": {"lasting_and_clear": NEVER},
    "leaving atrial inputs unjudged": {"atrial": 1e9},
    "a beat that the members dispute": {"disputed": 1e9},
    "the context": {"tolerated": 1e9},
    "reversed poles": {"reversed": 1e9},
    "the lower limit of novelty": {"margin": THRESHOLDS.vouched_margin},
}
ST, ISCHAEMIA = "injected ST shift, unflagged", "simulated ischaemia, unflagged"


class Case(NamedTuple):
    """Later signal as the monitor gets it, and for each measured beat its time and what it counts as."""

    patient: str
    model: Model
    signals: tuple
    beats: pd.DataFrame


@torch.no_grad()
def case(patient: str, model: Model, later: Recording, right: str | None, wrong: str | None) -> Case:
    """`right` and `wrong` name the columns in which such beats count. Of a shifted ST, all count as wrong."""
    later = later.crop(np.ceil(later.start))
    egm, synthesizer, ecg = (
        later.select(model.inputs),
        model.synthesizer,
        reference(later.select(model.targets)),
    )
    inputs = synthesizer.pipeline.read(egm)
    drawing, measured = (
        synthesizer.draw(synthesizer.pipeline(inputs), inputs.features),
        np.nan_to_num(ecg.signals),
    )
    labels, rows = [note for note in later.annotations if note.label in BEAT_LABELS], []
    for beat in find_beats(measured, ecg.rate):
        if BEFORE < beat < ecg.samples - AFTER - 1:
            span, time = slice(beat - BEFORE, beat + AFTER), ecg.time[beat]
            r = np.mean(
                [
                    np.corrcoef(*pair)[0, 1]
                    for pair in zip(measured[:, span], drawing.on_grid[:, span], strict=True)
                ]
            )
            label = min(labels, key=lambda note: abs(note.time - time)).label if labels else ""
            if wrong in (ST, ISCHAEMIA) or (r < WRONG and label in "V"):
                rows.append((time, wrong, False))
            elif r > RIGHT and label in ("", "N", "/"):
                rows.append((time, right, True))
    beats = pd.DataFrame(rows, columns=["time", "column", "right"]).dropna()
    return Case(patient, model, (egm, drawing.features, drawing.on_grid, drawing.members), beats)


def cases() -> Iterator[Case]:
    spans = iafdb()
    for name, (train, test) in spans.items():
        model = ecg2ecg.fit(train)
        for change, later in variants(model, test, spans[next_position(name, spans)][1]):
            if change == UNCHANGED:
                yield case(name[:4], model, later, "iafdb right, flagged", "iafdb wrong, unflagged")
            else:
                yield case(
                    name[:4], model, later.crop(stop=later.start + 16), None, "rewired wrong, unflagged"
                )
    for name, record in records("mitdb").items():
        for target, given in (record.names, record.names[::-1]):
            model = ecg2ecg.fit(record.crop(5, 45), [given], [target])
            for start in (100, 400, 700, 1000, 1300):
                yield case(
                    name,
                    model,
                    record.crop(start, start + 50),
                    "mitdb right, flagged",
                    "mitdb wrong V, unflagged",
                )
    for name, record in records("ptbdb").items():
        stop = min(30, record.duration / 2)
        model, later = (
            ecg2ecg.fit(record.crop(stop=stop), THREE),
            record.select(LEADS).crop(stop + 1, stop + 17),
        )
        for axis, size in product(range(3), (0.5, 1)):
            shift = with_st_shift(later, axis).signals - later.signals
            yield case(name, model, replace(later, signals=later.signals + size * shift), None, ST)
    for seed, implant in product(PATIENTS[:2], (IMPLANT, WIDER_IMPLANT)):
        model = simulated_model(seed, implant)
        for rhythm in EXPECTED["ST-T"]:
            truth = ecg2ecg.simulate(rhythm, duration=26, seed=seed, onset=5, rate=implant["rate"])
            signals = (
                ecg2ecg.emulate(truth.select(model.inputs), implant).signals,
                truth.select(LEADS).signals,
            )
            later = Recording(np.vstack(signals), [*model.inputs, *LEADS], truth.rate).crop(14)
            yield case(f"simulated {seed}", model, later, None, ISCHAEMIA)


@torch.no_grad()
def errors(all_cases: list[Case], **thresholds: object) -> pd.DataFrame:
    """Return a row for each beat that counts, with `error` if its flag is the wrong one."""
    tables = []
    with patch.dict(vars(THRESHOLDS), thresholds):
        for patient, model, signals, beats in all_cases:
            rows, times = model.synthesizer.monitor(*signals), beats.time.to_numpy(float)
            own = (
                [rows[index] for index in nearest(times, np.array([row.time for row in rows]))]
                if rows
                else []
            )
            flagged = [
                row.flagged or abs(row.time - time) > 0.5 for row, time in zip(own, times, strict=False)
            ] or True
            tables.append(beats.assign(patient=patient, error=beats.right == flagged))
    return pd.concat(tables, ignore_index=True)


def counts(table: pd.DataFrame) -> dict[str, str]:
    return {name: f"{own.sum()} of {len(own)}" for name, own in table.groupby("column").error}


def patients_left_out(all_cases: list[Case]) -> pd.DataFrame:
    """Score each patient with the limits of a lasting ST change that are best on all the others."""
    (p, qrs, _, t), (p_share, qrs_share, _, t_share) = THRESHOLDS.lasting
    tables = [
        errors(all_cases, lasting=((p, qrs, times, t), (p_share, qrs_share, share, t_share)))
        for times, share in product((3.5, 4.5, 6), (0.01, 0.02, 0.04))
    ]

    def chosen_without(patient: str) -> pd.DataFrame:
        return min(tables, key=lambda one: one[one.patient != patient].groupby("column").error.mean().sum())

    return pd.concat(chosen_without(name)[tables[0].patient == name] for name in tables[0].patient.unique())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    found = list(cases())
    rows = [{"without": name} | counts(errors(found, **changes)) for name, changes in WITHOUT.items()]
    rows.append({"without": "the patient, in choosing the ST limits"} | counts(patients_left_out(found)))
    rewrite(Path(__file__).parent, [markdown(pd.DataFrame(rows))])
