"""What fits into an implant: accuracy against bytes and instructions, and how faithful the C is.

It needs gcc, gcc-arm-none-eabi and qemu-system-arm.
"""

import subprocess
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.export.c import Footprint, export_c
from experiments.records import iafdb
from experiments.studies import markdown, publish, sweep
from tests.support.run_c import CORTEX_M4, Program, correlations

HERE = Path(__file__).parent
SWEPT = ["model.members", "model.hidden", "model.k"]
SMALL = {"members": 1, "hidden": 15, "steps": 1000}  # experiment=small
JUDGED = {
    "tcn wideband members=4 hidden=32": "default",
    "tcn wideband members=1 hidden=15": "small",
    "wiener_direct wideband k=16": "Wiener",
}
ILLNESSES = ("premature", "vt_lateral", "lbbb", "rbbb", "ischaemia_anterior", "af")
SETTLED_S = 3


def device_cost(model: Model, egm: Recording, folder: Path) -> dict[str, float]:
    """Return what the int8 C needs on the emulated Cortex-M4. Instructions are counted from second 1 to 4."""
    needs, second = export_c(model, folder / "patient.c", egm.rate, int8=True), round(egm.rate)
    instructions = Program(folder, CORTEX_M4)(egm.signals[:, : 4 * second]).instructions[second:]
    subprocess.run([*CORTEX_M4, "-c", "patient.c"], cwd=folder, check=True)
    sizes = subprocess.check_output(["arm-none-eabi-size", "patient.o"], cwd=folder, text=True)
    return {
        "weights (kB)": needs.flash.mapping / 1e3,
        "correction (kB)": needs.flash.correction / 1e3,
        "flash (kB)": int(sizes.splitlines()[1].split()[0]) / 1e3,
        "RAM (kB)": needs.ram / 1e3,
        "million instructions/s": instructions.mean() * egm.rate / 1e6,
        "longest push (thousand)": round(instructions.max() / 1e3),
        "delay (ms)": round(1000 * needs.delay / egm.rate),
    }


def built(model: Model, folder: Path, *, int8: bool) -> tuple[Program, Footprint]:
    needs = export_c(model, folder / "patient.c", int8=int8)
    return Program(folder, ["gcc", "-O1"]), needs


def fidelity(model: Model, program: Program, egm: Recording) -> float:
    """Return the correlation of the C's worst lead with that of `synthesize`."""
    # The C counts time from its first sample, so `synthesize` must lay its 128 Hz grid from there too.
    expected = model.synthesize(replace(egm, start=0.0)).signals
    ecg, _, settled, _ = program(egm.signals)
    return correlations(ecg[:, settled], expected[:, : len(settled)][:, settled]).min()


def doubts(model: Model, program: Program, egm: Recording, times: np.ndarray | None = None) -> dict[str, int]:
    """Count what `synthesize` flags and what the C doubts, of its own rows or of the beats at `times`."""
    beats, doubtful = model.synthesize(egm).beats, program(egm.signals).doubtful
    rows = np.array([beat.time for beat in beats])
    times = rows if times is None else times
    times = times[(times > egm.start + SETTLED_S) & (times < egm.start + len(doubtful) / egm.rate - 1)]
    flagged = np.array([beats[np.abs(rows - time).argmin()].flagged for time in times])
    doubted = doubtful[np.rint((times - egm.start) * egm.rate).astype(int)]
    counts = {"beats": len(times), "synthesize": flagged, "C": doubted, "same verdict": flagged == doubted}
    return {name: int(np.sum(count)) for name, count in counts.items()}


def doubt_table(rows: list[dict]) -> str:
    totals = pd.DataFrame(rows).groupby(["model", "inputs"], sort=False).sum()
    shares = totals.drop(columns="beats").div(totals.beats, axis=0).map("{:.0%}".format)
    return markdown(pd.concat([totals.beats, shares], axis=1).reset_index())


def label(row: pd.Series) -> str:
    given = [f"{key.removeprefix('model.')}={row[key]}" for key in SWEPT if row[key] != ""]
    return " ".join([row.model, row.frontend, *given])


def real_records(rows: pd.DataFrame, folder: Path) -> list[str]:
    spans, sizes, judged, rows = iafdb(), [], [], rows.assign(label=rows.apply(label, axis=1))
    for name, own in rows.groupby("label", sort=False):
        models = [ecg2ecg.load(HERE / "runs" / file) for file in own.model_file]
        egms = [
            spans[record][1].select(model.inputs) for record, model in zip(own.recording, models, strict=True)
        ]
        flashes, int8_r = [], []
        for model, egm in zip(models, egms, strict=True):
            program, needs = built(model, folder, int8=True)
            flashes.append(needs.flash)
            int8_r.append(fidelity(model, program, egm))
            if name in JUDGED:
                wirings = {"as fitted": egm.signals, "reversed": -egm.signals, "reordered": egm.signals[::-1]}
                for inputs, signals in wirings.items():
                    counts = doubts(model, program, replace(egm, signals=signals))
                    judged.append({"model": JUDGED[name], "inputs": inputs} | counts)
        # The records differ in their correction, and in how many prototypes the check of trust keeps.
        largest = np.argmax([sum(flash) for flash in flashes])
        model, egm = models[largest], egms[largest]
        float_r = fidelity(model, built(model, folder, int8=False)[0], egm)
        sizes.append(
            {"model": f"`{name}`", "test r": f"{own.correlation.mean():.3f}"}
            | {"records corrected": sum(flash.correction > 0 for flash in flashes)}
            | device_cost(model, egm, folder)
            | {"float r": f"{float_r:.5f}", "int8 r": f"{min(int8_r):.5f}"}
        )
    by_record = rows.pivot(index="label", columns="recording", values="correlation")
    return [
        "### Accuracy and size",
        markdown(pd.DataFrame(sizes), 1),
        markdown(by_record.loc[list(JUDGED)[:2]].reset_index(names="test r"), 3),
        "### Doubt on real records",
        doubt_table(judged),
    ]


def unseen_beats(folder: Path) -> list[str]:
    judged = []
    for name, seed in ((name, seed) for name in ("default", "small") for seed in range(2)):
        model = ecg2ecg.fit(
            ecg2ecg.simulate(duration=40, seed=seed),
            ["BIPOA", "BIPOVD", "COIL1"],
            **SMALL if name == "small" else {},
        )
        program, _ = built(model, folder, int8=True)
        for rhythm in ("sinus", *ILLNESSES):
            egm = ecg2ecg.simulate(rhythm, duration=80, seed=seed).crop(start=40).select(model.inputs)
            labels = "V" if rhythm == "premature" else "NVLR"
            times = np.array([time for time, note in egm.annotations if note in set(labels)])
            judged.append({"model": name, "inputs": rhythm} | doubts(model, program, egm, times))
    return ["### Doubt on beats that the fit never saw", doubt_table(judged)]


def direct_and_indirect(folder: Path) -> list[str]:
    rows = []
    for rate in (128, 1000):
        recording = ecg2ecg.simulate(duration=20, rate=rate)
        for name in ("tdnn_direct", "tdnn_indirect", "wiener_direct", "wiener_indirect"):
            model = ecg2ecg.fit(recording, ["BIPOA", "BIPOVD"], model=name)
            cost = device_cost(model, recording.select(model.inputs), folder)
            rows.append({"model": f"`{name}`", "rate (Hz)": rate} | cost)
    return [
        "### Direct and indirect",
        markdown(pd.DataFrame(rows).drop(columns="correction (kB)").iloc[:, :6], 1),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    swept = sweep(HERE / "runs", "experiment=implant", keep_models=True)
    with TemporaryDirectory() as place:
        blocks = real_records(swept[swept.status == "ok"], Path(place))
        publish(__file__, swept, [*blocks, *unseen_beats(Path(place)), *direct_and_indirect(Path(place))])
