"""The VCG from paper layouts, after Ramírez et al."""

import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.signal import butter, sosfiltfilt
from scipy.stats import pearsonr

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import read
from ecg2ecg.leads import INDEPENDENT_LEADS, LEADS, VCG_MATRICES
from ecg2ecg.recording import Recording
from ecg2ecg.report.loops import loop_figure
from ecg2ecg.vcg import paper_layout, synchronize, vectorcardiogram
from experiments.paper_vcg.published import aligned_beats, synchronize_as_published
from experiments.records import headers
from experiments.studies import markdown, rewrite

NOISE = ["baseline_drift", "static_noise", "burst_noise", "electrodes_problems"]
ARRHYTHMIAS = "AFIB|AFLT|PVC|PAC|BIGU|TRIGU|PACE|SVARR"
METHODS = ("published", "ecg2ecg")
DOWER = VCG_MATRICES["dower"] @ np.eye(12)[[LEADS.index(lead) for lead in INDEPENDENT_LEADS]]

# The paper's r, MAE and RMSE in µV, with table 1's swapped columns and table 2's misplaced point put right.
PAPER = {
    "I": (0.9900, 10.5, 14.1),
    "II": (0.9935, 8.7, 11.6),
    "III": (0.9797, 9.0, 12.9),
    "aVR": (0.9899, 11.1, 14.5),
    "aVL": (0.9806, 9.7, 13.5),
    "aVF": (0.9686, 11.5, 16.0),
    "V1": (0.9921, 10.8, 15.4),
    "V2": (0.9953, 12.9, 19.6),
    "V3": (0.9950, 12.9, 19.9),
    "V4": (0.9936, 14.3, 23.1),
    "V5": (0.9936, 13.5, 21.0),
    "V6": (0.9914, 12.7, 18.4),
    "X": (0.9966, 8.2, 13.0),
    "Y": (0.9889, 7.4, 9.8),
    "Z": (0.9958, 8.1, 11.3),
    "3D": (0.9959, 7.7, 11.9),
}


def band_passed(recording: Recording) -> Recording:
    band = butter(2, (0.5, 45), "bandpass", fs=recording.rate, output="sos")
    signals = sosfiltfilt(band, recording.signals, padtype="even", padlen=round(2 * recording.rate))
    return replace(recording, signals=signals)


def reconstruct(layout: Recording, method: str) -> Recording | None:
    """The method's one beat, or None where it gives up. It sees the layout and nothing else."""
    try:
        return synchronize(layout) if method == "ecg2ecg" else synchronize_as_published(layout)
    except InputError:
        return None


def truths(full: Recording) -> dict[str, np.ndarray]:
    """Each kind of ground truth as `(choices of beats, leads, window)`."""
    beats, _ = aligned_beats(full)
    threes = sliding_window_view(beats, 3, axis=0).mean(axis=-1)
    alike = np.corrcoef(beats.reshape(len(beats), -1)) > 0.9
    return {
        "1 beat": beats,
        "3 beats": threes,
        "first 3 beats": threes[:1],
        "all beats": beats.mean(axis=0, keepdims=True),
        "dominant beats": beats[alike[alike.sum(axis=1).argmax()]].mean(axis=0, keepdims=True),
    }


def overlap(beat: Recording, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a beat and its truths share, less each lead's mean. Lead II fixes their one time shift."""
    ours, theirs = beat["II"], truth[:, 1].mean(axis=0)
    nominal = len(theirs) // 3 + round(beat.start * beat.rate)
    shifts = np.arange(1 - len(ours), len(theirs))
    match = np.correlate(theirs - theirs.mean(), ours - ours.mean(), "full")
    best = np.where(np.abs(shifts - nominal) < 0.1 * beat.rate, match, -np.inf).argmax()
    shift, (before, peak, after) = shifts[best], match[best - 1 : best + 2]
    fraction = np.clip(0.5 * (after - before) / (2 * peak - before - after), -0.5, 0.5)
    moved = np.array([ndimage.shift(lead, fraction, mode="nearest") for lead in beat.signals])
    first, last = max(shift, 0), min(shift + len(ours), len(theirs))
    estimate, truth = moved[:, first - shift : last - shift], truth[..., first:last]
    return estimate - estimate.mean(axis=-1, keepdims=True), truth - truth.mean(axis=-1, keepdims=True)


def scores(beat: Recording, truth: np.ndarray) -> Iterator[tuple[str, float, float, float]]:
    """Channel, r, MAE and RMSE in µV, averaged over the choices of beats."""
    estimate, truth = overlap(beat, truth)
    pairs = [*zip(estimate, truth.swapaxes(0, 1), strict=True)]
    pairs += zip(DOWER @ estimate, (DOWER @ truth).swapaxes(0, 1), strict=True)
    pairs += [((DOWER @ estimate).ravel(), (DOWER @ truth).reshape(len(truth), -1))]
    for channel, (ours, theirs) in zip(PAPER, pairs, strict=True):
        error = 1000 * (ours - theirs)
        r = np.corrcoef(ours, theirs)[0, 1:]
        yield channel, r.mean(), np.abs(error).mean(), np.sqrt((error**2).mean(axis=1)).mean()


def cases(data: Path) -> Iterator[tuple[str, str, Recording, Recording]]:
    """Group, record name, layout and full record."""
    database = pd.read_csv(data / "ptb-xl" / "ptbxl_database.csv")
    ectopic = database[["extra_beats", "pacemaker"]].notna().any(axis=1)
    ectopic |= database.scp_codes.str.contains(ARRHYTHMIAS)
    noisy = database[NOISE].notna().any(axis=1)
    groups = np.select([ectopic, noisy], ["abnormal beats", "noise"], "included")
    chosen = {path.stem: path for path in headers("ptb-xl")}
    for file, group in zip(database.filename_hr, groups, strict=True):
        if not (path := chosen.get(Path(file).name)):
            continue
        raw = read(path).select(LEADS)
        full, name = band_passed(raw), path.stem
        layout = paper_layout(full)
        if group == "included" and synchronize_as_published(layout) is None:
            group = "no whole beat"
        yield group, name, layout, full
        if group == "included":
            yield "6×2", name, paper_layout(full, columns=2), full
            yield "V1 strip", name, paper_layout(full, strips=["V1"]), full
            yield "unfiltered", name, paper_layout(raw), raw
        if (digitized := data / "digitized" / f"{name}.csv").exists():
            yield "digitized", name, read(digitized, rate=500, unit="mV"), raw
            yield "their phantoms", name, paper_layout(raw), raw


def score_all(data: Path) -> pd.DataFrame:
    rows: list[tuple] = []
    for group, name, layout, full in cases(data):
        kinds = truths(full)
        for method in ["ecg2ecg"] if group == "V1 strip" else METHODS:
            beat = reconstruct(layout, method)
            for kind, truth in kinds.items():
                found = scores(beat, truth) if beat else [("3D", np.nan, np.nan, np.nan)]
                rows += [(group, name, method, kind, *score) for score in found]
    return pd.DataFrame(rows, columns=["group", "record", "method", "truth", "channel", "r", "mae", "rmse"])


def table(header: list[str], rows: list[list[str]]) -> str:
    return markdown(pd.DataFrame(rows, columns=header))


def channel_table(results: pd.DataFrame, channels: list[str]) -> str:
    chosen = results.query("group == 'included' and truth == '3 beats'")
    means = chosen.groupby(["channel", "method"])[["r", "mae", "rmse"]].mean()
    rows = [
        [channel]
        + [
            f"{r:.4f} / {mae:.1f} / {rmse:.1f}"
            for r, mae, rmse in (PAPER[channel], *(means.loc[channel, method] for method in METHODS))
        ]
        for channel in channels
    ]
    return table(["", "the paper's figures", *METHODS], rows)


def loop_table(results: pd.DataFrame, groups: list[str], kinds: list[str]) -> str:
    parts = dict(list(results.query("channel == '3D'").groupby(["group", "truth", "method"])))
    rows = []
    for key in filter(parts.__contains__, product(groups, kinds, METHODS)):
        r, mae, rmse = (parts[key][column] for column in ("r", "mae", "rmse"))
        figures = [f"{r.mean():.4f} ± {r.std():.4f}", f"{r.median():.4f}", f"{r.min():.3f}"]
        figures += [f"{mae.mean():.1f}", f"{rmse.mean():.1f} ± {rmse.std():.1f}"]
        cells = [figure.replace(" ± nan", "").replace("nan", "") for figure in figures]
        rows.append([*key, f"{r.count()} of {len(r)}", *cells])
    return table(["records", "truth", "method", "done", "r", "median", "worst", "MAE", "RMSE"], rows)


def warning_table(data: Path, results: pd.DataFrame) -> str:
    """Which pages draw a warning other than that of beats left out, and how far off they are."""
    chosen = results.query("method == 'ecg2ecg' and truth == 'dominant beats' and channel == '3D'")
    errors = chosen.set_index(["group", "record"]).rmse
    found: dict[tuple[str, str], list[float]] = {}
    for group, name, layout, _ in cases(data):
        if group in ("digitized", "included", "noise", "abnormal beats"):
            with warnings.catch_warnings(record=True, action="always") as caught:
                vectorcardiogram(layout)
            warned = any(not str(warning.message).startswith("Left out") for warning in caught)
            pages = "digitized" if group == "digitized" else "perfect"
            found.setdefault((pages, "yes" if warned else "no"), []).append(errors[group, name])
    rows = [
        [*key, str(len(own)), f"{np.median(own):.0f}", f"{max(own):.0f}"]
        for key, own in sorted(found.items())
    ]
    return table(["pages", "warned", "records", "median RMSE", "worst RMSE"], rows)


def frank_table() -> str:
    rows = []
    for path in headers("ptbdb"):
        record = band_passed(read(path))
        frank = record.select(["vx", "vy", "vz"]).signals
        cells = [path.stem]
        for name in VCG_MATRICES:
            loop = vectorcardiogram(record, transform=name).signals
            cells.append(" / ".join(f"{r:.3f}" for r in pearsonr(loop, frank, axis=1).statistic))
            cells.append(f"{1000 * np.sqrt(np.mean((loop - frank) ** 2)):.0f}")
        rows.append(cells)
    return table(["record", "Dower r, X / Y / Z", "RMSE", "Kors r, X / Y / Z", "RMSE"], rows)


def median_loops(data: Path, results: pd.DataFrame) -> tuple[str, dict[str, np.ndarray]]:
    """The digitized record with the median score, and its loops."""
    chosen = results.query("group == 'digitized' and truth == 'all beats' and channel == '3D'")
    ranked = chosen.query("method == 'ecg2ecg'").dropna().sort_values("r").record
    name = ranked.iloc[len(ranked) // 2]
    full = read(next((data / "ptb-xl").rglob(f"{name}.hea"))).select(LEADS)
    beat = synchronize(read(data / "digitized" / f"{name}.csv", rate=500, unit="mV"))
    estimate, truth = overlap(beat, truths(full)["all beats"])
    return name, {"simultaneous leads": DOWER @ truth[0], "digitized printout": DOWER @ estimate}


def main() -> None:
    data = Path(os.environ.get("ECG2ECG_DATA", ""))
    if not all((data / folder).is_dir() for folder in ("ptb-xl", "digitized", "ptbdb")):
        sys.exit("Set ECG2ECG_DATA to the folder that holds ptb-xl, digitized and ptbdb.")
    warnings.simplefilter("ignore", InputWarning)
    results = score_all(data)
    name, loops = median_loops(data, results)
    target = results.query("group == 'included' and truth == '3 beats' and channel == '3D'")
    r, rmse = target.query("method == 'ecg2ecg'")[["r", "rmse"]].mean()
    met = {True: "met", False: "missed"}
    text = f"""Against the 3-beat truth, the VCG has r = {r:.4f} (the paper's 0.9959 is {met[r >= 0.9959]})
and an RMSE of {rmse:.1f} µV (the target of 12 is {met[rmse <= 12]}).

### Table 1: leads (r / MAE / RMSE, 3-beat truth)

{channel_table(results, list(LEADS))}

### Table 2: VCG (r / MAE / RMSE, 3-beat truth)

{channel_table(results, ["X", "Y", "Z", "3D"])}

### The ground truths (3D)

{loop_table(results, ["included"], ["1 beat", "3 beats", "first 3 beats", "all beats"])}

### Other layouts, and no filter

The same records.

{loop_table(results, ["6×2", "V1 strip", "unfiltered"], ["3 beats", "all beats"])}

### Records that the paper excludes

A mean over all beats blends ectopic ones in. "Dominant beats" is the largest set that correlates above 0.9
with one beat over all 12 leads of the full record. A method's figures cover only the records that it did.

{loop_table(results, ["noise", "abnormal beats", "no whole beat"], ["3 beats", "dominant beats"])}

### Real digitizer output

ECGMiner's reading of printouts, unfiltered, beside perfect layouts of the same records.

{loop_table(results, ["digitized", "their phantoms"], ["3 beats", "all beats"])}

![Loops of {name} in three planes](figure.png)

Record {name}, whose score is the median, with each lead's mean removed.

### Warnings

[The checks](../../docs/vcg.md#warnings) on the digitized pages and on perfect 3×4 layouts, against the
dominant beats. Their thresholds were set with these records at hand.

{warning_table(data, results)}

### Against measured Frank leads

Whole ptbdb records with simultaneous leads, 0.5-45 Hz.

{frank_table()}"""
    rewrite(__file__, [text], loop_figure(loops))


if __name__ == "__main__":
    main()
