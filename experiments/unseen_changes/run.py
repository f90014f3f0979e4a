"""What does each model draw, and say, of a change that its calibration lacked?"""

import hashlib
import shutil
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.atomic import staged_file
from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.evaluation.comparison import ComparedBlock, compare
from ecg2ecg.evaluation.scores import score
from ecg2ecg.model.model import connect, for_scoring
from experiments.studies import COMMIT, markdown, rewrite
from experiments.unseen_changes.cases import Case, cases
from experiments.unseen_changes.pacing_sites import pacing_table

RUNS = Path(__file__).parent / "runs" / COMMIT
DEFAULT, PLAIN = "tcn", "tcn, no correction"
MODELS = {DEFAULT: {}, PLAIN: {"correction": False}} | {
    name: {"model": name}
    for name in (
        "wiener_direct",
        "wiener_indirect",
        "tdnn_direct",
        "tdnn_indirect",
        "loop_wiener",
        "template",
        "event_nlms",
    )
}
WRONG, RIGHT, ERASED = 0.8, 0.9, 0.5


def blocks(model: Model, recording: Recording) -> list[ComparedBlock]:
    source = for_scoring(model, connect(model, recording))
    return list(compare(model, source, 0, source.samples))


def beats(model: Model, recording: Recording) -> pd.DataFrame:
    """Return each whole measured beat: its r from P to T, its measurements, and what the model said of it."""
    rows = []
    for block in blocks(model, recording):
        measured, samples = block.measured, block.measured_beats()[0]
        true, drawn = (
            measure(ecg, measured.names, measured.rate, samples)
            for ecg in (measured.signals, block.synthesized)
        )
        for at, (beat, sample) in enumerate(zip(score([block]).beats, samples, strict=True)):
            span = slice(sample - BEFORE, sample + AFTER)
            if span.start >= 0 and span.stop <= measured.samples:
                pairs = zip(measured.signals[:, span], block.synthesized[:, span], strict=True)
                r = np.nan_to_num([np.corrcoef(*pair)[0, 1] for pair in pairs]).mean()
                levels = {"true_st": true.st_mv[:, at], "drawn_st": drawn.st_mv[:, at]}
                said = {"flagged": beat.flagged, "expected": beat.expected_r}
                rows.append(
                    {"label": beat.label, "r": r, "qrs_error": drawn.qrs_ms[at] - true.qrs_ms[at]}
                    | levels
                    | said
                )
    return pd.DataFrame(rows).astype({"expected": float})


def st_share(before: pd.DataFrame, after: pd.DataFrame) -> float:
    """Return how much of the change in the median ST level was drawn: its projection on the true change."""
    true, drawn = (
        np.nanmedian(np.stack(after[side]), axis=0) - np.nanmedian(np.stack(before[side]), axis=0)
        for side in ("true_st", "drawn_st")
    )
    return float(drawn @ true / (true @ true))


def results(case: Case, model: Model) -> Iterator[pd.DataFrame]:
    """Yield the beats of each test. `change` names it."""
    if case.usual:
        usual = beats(model, case.usual)
        yield usual[usual.label.isna() | usual.label.isin(["N", "/"])].assign(change="none")
    for name, recording in (case.ectopic or {}).items():
        found = beats(model, recording)
        yield found[found.label == "V"].assign(change="VT" if name.startswith("VT") else "premature beats")
    for name, pairs in (case.shifted or {}).items():
        before = beats(model, pairs[0][0])
        for _, shifted in pairs:
            after = beats(model, shifted)
            yield after.assign(
                change=f"ST shift, {name}", share=st_share(before, after), sees=model.sees["ST-T"]
            )
    if case.silenced:
        yield beats(model, case.silenced).assign(change="no P waves")


def run(case: Case, name: str) -> pd.DataFrame:
    """Fit and test one model, or read that from an interrupted run on this commit."""
    key = hashlib.sha256(f"{case.setting} {case.patient} {name}".encode()).hexdigest()[:16]
    path = RUNS / f"{key}.pkl"
    if not path.exists():
        print(case.setting, case.patient, name, file=sys.stderr)
        model = ecg2ecg.fit(case.train, case.inputs, implant=case.implant, **MODELS[name])
        rows = pd.concat(results(case, model)).drop(columns=["true_st", "drawn_st"])
        with staged_file(path) as staged:
            rows.to_pickle(staged)
    return pd.read_pickle(path).assign(setting=case.setting, patient=case.patient, model=name)


def by_model(rows: pd.DataFrame, column: str, digits: int = 2) -> str:
    """Return a table of that column's mean over the patients, for each setting, change and model."""
    keys = ["setting", "change", "model"]
    means = rows.groupby([*keys, "patient"], sort=False)[column].mean().groupby(keys, sort=False).mean()
    table = means.unstack(sort=False)[[*MODELS]].reset_index()
    return markdown(table.rename(columns={"setting": "data: inputs"}), digits)


def flags(rows: pd.DataFrame) -> str:
    """Return a table of how many beats of each kind the default model flags."""
    ventricular = rows.change.isin(["premature beats", "VT"])
    kinds = {
        "right usual beats, flagged": (rows.change.eq("none") & (rows.r > RIGHT), True),
        "wrong ventricular beats, unflagged": (ventricular & (rows.r < WRONG), False),
        "beats with an erased ST shift, unflagged": (rows.share < ERASED, False),
        "beats without their P wave, unflagged": (rows.change == "no P waves", False),
    }
    table = {
        kind: rows[chosen]
        .groupby("setting", sort=False)
        .flagged.agg(lambda said, bad=bad: f"{(said == bad).sum()} of {len(said)}")
        for kind, (chosen, bad) in kinds.items()
    }
    shown = pd.DataFrame(table).reindex(rows.setting.unique()).fillna("")
    return markdown(shown.reset_index(names="data: inputs"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = pd.concat([run(case, name) for case in cases() for name in MODELS], ignore_index=True)
    ventricular, shifted = rows[rows.change.isin(["premature beats", "VT"])], rows.dropna(subset="share")
    default = rows[rows.model == DEFAULT]
    unseen = default[default.change.isin(["premature beats", "VT"])]
    told = unseen.dropna(subset="expected")
    sees = default.dropna(subset="share").groupby("setting", sort=False)[["sees", "share"]].mean()
    tables = {
        "r of usual beats": by_model(rows[rows.change == "none"], "r", 3),
        "r of unseen ventricular beats": by_model(ventricular, "r"),
        "Their QRS duration, drawn less true (ms)": by_model(ventricular, "qrs_error", 0),
        "The share of an ST shift that is drawn": by_model(shifted, "share"),
        "r of beats from unseen sites, by the calibration's pacing sites (simulated)": pacing_table(),
        "What the default model flags": flags(default),
        "What it says that it sees of the ST segment, and the share of all shifts that it draws": markdown(
            sees.reset_index(names="data: inputs")
        ),
    }
    expected = (
        f"Of its {len(unseen)} unseen ventricular beats, the default model gives {len(told)} an expected r. "
        f"That is {told.expected.mean():.2f} on average, and they score {told.r.mean():.2f}."
    )
    rewrite(__file__, [*(f"### {title}\n\n{table}" for title, table in tables.items()), expected])
    shutil.rmtree(RUNS)
