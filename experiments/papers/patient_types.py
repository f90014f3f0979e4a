"""The three patient types of Kachenoura 2009 under its protocol: simulated, and surface proxy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecg2ecg import Recording, read, simulate, write
from ecg2ecg.atomic import staged_file
from ecg2ecg.io import find_recordings
from ecg2ecg.recording import BEAT_LABELS
from experiments.records import cohort, header
from experiments.studies import markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "patient_types"
PUBLISHED = {"I": (0.97, 1.0), "II": (0.76, 0.80), "III": (0.86, 0.92)}
RHYTHMS = {"I": ("sinus", 0), "II": ("premature", 30), "III": ("polymorphic", 0)}
MITDB = ("100", "106", "119", "208")


def start_of(kind: str, recording: Recording) -> float | None:
    """The start of the first run of beats whose labels fit the patient type. No score has a say."""
    beats = [note for note in recording.annotations if note.label in BEAT_LABELS]
    for first in range(1, len(beats) - 35):
        labels = "".join(beat.label for beat in beats[first : first + 33])
        # The beats next to the gap are on neither side for certain.
        fitted, scored = labels[:21], labels[22:31]
        sinus = fitted == "N" * 21
        if {
            "I": sinus and labels == "N" * 33,
            "II": sinus and scored.count("V") >= 2,
            "III": fitted.count("V") >= 5 and scored.count("V") >= 2,
        }[kind]:
            return round((beats[first - 1].time + beats[first].time) / 2, 2)
    return None


def study(source: str, kind: str, files: list[Path], inputs: list[str]) -> pd.DataFrame:
    spans = pd.DataFrame({"recording": files, "patient": [file.stem for file in files]})
    spans["start"] = [start_of(kind, read(file)) for file in files]
    manifest = RUNS / f"{source}_{kind}.csv"
    with staged_file(manifest) as staged:
        spans.dropna().eval("stop = start + 45").to_csv(staged, index=False)
    rows = sweep(manifest.with_suffix(""), "experiment=paper_2009", paths=[manifest], inputs=inputs)
    return rows.assign(source=source, kind=kind)


def simulated_files(kind: str) -> list[Path]:
    rhythm, ectopy_from = RHYTHMS[kind]
    for seed in range(3):
        recording = simulate(rhythm, duration=80, seed=seed, ectopy_from=ectopy_from)
        write(recording, RUNS / rhythm / f"sim{seed}.hea")
    return find_recordings(RUNS / rhythm)


def ventricular_correlation(file: Path) -> float:
    return json.loads(file.read_bytes())["beat_types"].get("V", {}).get("correlation", np.nan)


def table(rows: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for (kind, source), own in rows.groupby(["kind", "source"], sort=False):
        low, high = PUBLISHED[kind]
        line = {"Type": kind, "Published": f"{low:.2f} to {high:.2f}" if high < 1 else f"above {low}"}
        line |= {"Data": f"{source} ({own.evidence.iloc[0]})", "Patients": own.patient.nunique()}
        for model, scores in own.groupby("model", sort=False).correlation:
            line[model] = f"{scores.mean():.2f} ({scores.min():.2f} to {scores.max():.2f})"
        indirect = own[own.model == "tdnn_indirect"]
        lines.append(line | {"V beats, tdnn_indirect": indirect.file.map(ventricular_correlation).mean()})
    return pd.DataFrame(lines)


def figure(rows: pd.DataFrame) -> Figure:
    drawing = Figure(figsize=(7, 3.2), layout="constrained")
    axes = drawing.add_subplot(xlabel="Patient type", ylabel="Test correlation, tdnn_indirect")
    places = {kind: place for place, kind in enumerate(PUBLISHED)}
    low, high = np.transpose(list(PUBLISHED.values()))
    axes.bar(list(PUBLISHED), high - low, bottom=low, color="0.85", label="published")
    for at, (source, own) in enumerate(rows[rows.model == "tdnn_indirect"].groupby("source")):
        axes.plot(own.kind.map(places) + 0.2 * (at - 1), own.correlation, "os^"[at], label=source)
    axes.use_sticky_edges = False
    drawing.legend(loc="outside right upper", frameon=False)
    return drawing


if __name__ == "__main__":
    ptbdb = sweep(RUNS / "ptbdb", "experiment=paper_2009", *cohort("ptbdb"), inputs=["II", "V1"])
    parts = [ptbdb.assign(source="ptbdb", kind="I")]
    for kind in PUBLISHED:
        parts.append(study("simulated", kind, simulated_files(kind), ["BIPOA", "BIPOVD"]))
        records = [header("mitdb", name) for name in MITDB]
        parts.append(study("mitdb", kind, records, ["MLII"]))
    rows = pd.concat(parts)
    done = rows[rows.status == "ok"]
    publish(__file__, rows, [markdown(table(done))], figure(done))
