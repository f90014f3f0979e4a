"""How well a review finds the episodes that are worth seeing: on mitdb, iaf2 and simulated patients."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.beats.timing import distance
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.model.usual_beat import cut_beats, unit_qrs
from ecg2ecg.recording import BEAT_LABELS
from experiments.records import headers, records
from experiments.review.arrhythmias import arrhythmia_table, st_table
from experiments.review.episodes import EPISODE_S, cut, share
from experiments.studies import markdown, rewrite

HALVES = {"first (set the rules)": (50, 900), "second": (900, 1800)}
IMPLANT = {
    "rate": 256,
    "bits": 8,
    "channels": {
        "COIL1": {"band_hz": [2, 100], "range_mv": 32, "blank_ms": 40},
        "BIPOVD": {"band_hz": [20, 100], "range_mv": 16, "blank_ms": 40},
    },
}
WIDER_IMPLANT = {
    "rate": 256,
    "bits": 10,
    "channels": {
        "COIL1": {"band_hz": [0.5, 100], "range_mv": 32, "blank_ms": 20},
        "COIL2": {"band_hz": [0.5, 100], "range_mv": 8, "blank_ms": 20},
        "BIPOVD": {"band_hz": [10, 100], "range_mv": 32, "blank_ms": 20},
    },
}
PATIENTS = (1, 2, 3, 4)
# The finding that each group of rhythms should raise. None should raise none.
EXPECTED = {
    "run": ("vt_outflow", "vt_lateral", "vt_inferior"),
    "pace without a beat": ("loss_of_capture",),
    "uncalibrated shape": ("premature", "polymorphic", "lbbb", "rbbb"),
    "ST-T": ("ischaemia_anterior", "ischaemia_inferior", "ischaemia_lateral"),
    None: ("sinus", "as_vp", "ap_vs", "ap_vp", "paced", "af"),
}


def scores(table: pd.DataFrame) -> dict[str, object]:
    """Score ranked episodes that have the columns `review`, `ventricular`, `quiet` and `findings`.

    The AUC is the share of the pairs from one review in which the ventricular episode comes first.
    """
    reviews = [part for _, part in table.groupby("review", sort=False)]
    right = sum(part.ventricular.cumsum()[part.quiet].sum() for part in reviews)
    pairs = sum(part.ventricular.sum() * part.quiet.sum() for part in reviews)
    found = table.findings != ""
    return {
        "AUC": right / pairs if pairs else np.nan,
        "ventricular, with a finding": share(found[table.ventricular]),
        "quiet, with a finding": share(found[table.quiet]),
        "quiet, with more than poor signal": share(
            (found & ~table.findings.str.startswith("poor"))[table.quiet]
        ),
    }


def mitdb_episodes() -> Iterator[pd.DataFrame]:
    for name, record in records("mitdb").items():
        for target, given in (record.names, record.names[::-1]):
            model = ecg2ecg.fit(record.crop(5, 45), [given], [target])
            for half, span in HALVES.items():
                episodes = cut(record, *span)
                table = ecg2ecg.review(model, episodes).episodes
                labels = [
                    {note.label for note in episodes[one].annotations} & BEAT_LABELS for one in table.episode
                ]
                yield table.assign(
                    review=f"{name} {given} {half}",
                    record=f"{name}, {given} in",
                    half=half,
                    ventricular=["V" in own for own in labels],
                    quiet=[own == {"/" if name == "217" else "N"} for own in labels],
                )


def mitdb_table() -> pd.DataFrame:
    table = pd.concat(mitdb_episodes(), ignore_index=True)
    held_out = table[table.half == list(HALVES)[1]]
    rows = [{"half": half, "record": "**all**"} | scores(part) for half, part in table.groupby("half")]
    rows += [{"half": "second", "record": name} | scores(part) for name, part in held_out.groupby("record")]
    return pd.DataFrame(rows)


def odd_beats(record: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the ECG's usual beats, and of those that correlate with them below 0.5."""
    ecg = reference(record.select(record.names[:3]))
    times = find_beats(ecg.signals, ecg.rate) / ecg.rate
    qrs = unit_qrs(cut_beats(ecg, times))
    usual = np.median(qrs, axis=0)
    odd = qrs @ usual < 0.5 * np.linalg.norm(usual)
    return times[~odd], times[odd]


def iaf2_row(path: Path) -> dict[str, object]:
    record = ecg2ecg.read(path)
    usual, odd = odd_beats(record)
    calibration = record.crop(stop=30)
    hidden = distance(calibration.time - 0.125, odd) < 0.325
    model = ecg2ecg.fit(replace(calibration, signals=np.where(hidden, np.nan, calibration.signals)))
    episodes = cut(record, 31, record.stop)
    result = ecg2ecg.review(model, episodes)
    other = result.shapes["shape"][~result.shapes.calibrated]
    marked = np.sort(result.beats.time[result.beats["shape"].isin(other)])
    usual, odd = (times[(times > 31) & (times < 31 + EPISODE_S * len(episodes))] for times in (usual, odd))
    ventricular = [
        ((odd >= int(name)) & (odd < int(name) + EPISODE_S)).any() for name in result.episodes.episode
    ]
    table = result.episodes.assign(review=0, ventricular=ventricular, quiet=np.logical_not(ventricular))
    return (
        {"record": path.stem}
        | scores(table)
        | {
            "odd beats marked": share(distance(odd, marked) < 0.2),
            "usual beats marked": share(distance(usual, marked) < 0.2),
        }
    )


def simulated_model(seed: int, implant: dict) -> Model:
    lab = ecg2ecg.simulate("paced", duration=40, seed=seed)
    return ecg2ecg.fit(lab, list(implant["channels"]), implant=implant)


def simulated_episodes(implant: dict) -> Iterator[dict[str, object]]:
    for seed in PATIENTS:
        model = simulated_model(seed, implant)
        truths = {
            rhythm: ecg2ecg.simulate(rhythm, duration=62, seed=seed, onset=50).select(model.inputs)
            for rhythms in EXPECTED.values()
            for rhythm in rhythms
        }
        episodes = {rhythm: ecg2ecg.emulate(truth, implant).crop(42) for rhythm, truth in truths.items()}
        for row in ecg2ecg.review(model, episodes).episodes.itertuples():
            times = [note.time for note in episodes[row.episode].annotations if note.label == "V"]
            run = re.search(r"of \d+ beats at (\d+)", row.findings)
            error = abs(int(run[1]) - 60 / np.diff(times).mean()) if run and times[1:] else np.nan
            yield {"rhythm": row.episode, "findings": row.findings, "rate error": error}


def simulated_row(table: pd.DataFrame, words: str | None, rhythms: Sequence[str]) -> dict[str, object]:
    own = table[table.rhythm.isin(rhythms)]
    return {
        "rhythms": ", ".join(f"`{rhythm}`" for rhythm in rhythms),
        "expected": words or "no finding",
        "as expected": share(own.findings.str.contains(words) if words else own.findings == ""),
        "with any finding": share(own.findings != ""),
        "worst error of a run's rate": own["rate error"].max(),
    }


def simulated_table(implant: dict) -> pd.DataFrame:
    table = pd.DataFrame(simulated_episodes(implant))
    return pd.DataFrame(simulated_row(table, words, rhythms) for words, rhythms in EXPECTED.items())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    iaf2 = pd.DataFrame(iaf2_row(path) for path in headers("iafdb") if path.stem.startswith("iaf2"))
    blocks = [
        *(
            "**Fibrillation: cudb (surface proxy) and a near field (intracardiac, injected)**",
            markdown(arrhythmia_table()),
        ),
        *("**Surface proxy: the ST level in edb**", markdown(st_table())),
        *("**Surface proxy: mitdb**", markdown(mitdb_table(), 3)),
        *("**Intracardiac: iaf2**", markdown(iaf2)),
        *("**Simulated: two channels from 2 Hz**", markdown(simulated_table(IMPLANT), 1)),
        *("**Simulated: three channels from 0.5 Hz**", markdown(simulated_table(WIDER_IMPLANT), 1)),
    ]
    rewrite(Path(__file__).parent, blocks)
