"""The published methods on ptbdb, with surface leads standing in for electrograms."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import ecg2ecg
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.leads import LEADS
from experiments.records import records
from experiments.studies import markdown, rewrite

SPLIT = Split("beats", train=20, gap_s=5)
CHEST = ["V1", "V3", "V4", "V5", "V6"]
BASELINES = [{"model": name} for name in ("wiener_direct", "wiener_indirect", "template")]


class Task(NamedTuple):
    inputs: list[str]
    targets: list[str]
    goal: float
    methods: list[dict]


TASKS = [
    Task(["II", "V2"], ["I", *CHEST], 0.97, [{"model": "tdnn_direct"}, {"model": "tdnn_indirect"}]),
    Task(["I", "II", "V2"], CHEST, 0.95, [{"model": "loop_wiener", "per_beat": on} for on in (False, True)]),
    Task(["II"], ["V5"], 0.85, [{"model": "event_nlms"}]),
]


def label(settings: dict) -> str:
    return " ".join([settings["model"], *(f"{key}={on}".lower() for key, on in list(settings.items())[1:])])


def section(task: Task, recordings: dict[str, ecg2ecg.Recording], panels: list) -> str:
    """One task's table. Its last method is drawn in `panels`, one for each record."""
    rows = []
    for settings in (*task.methods, *BASELINES):
        scores = {}
        for (name, recording), panel in zip(recordings.items(), panels, strict=True):
            train, test = SPLIT.apply(recording, list(LEADS), 0)
            model = ecg2ecg.fit(train, task.inputs, task.targets, **settings)
            scores[name] = ecg2ecg.evaluate(model, test)
            if settings is task.methods[-1]:
                for ecg, colour in ((test, "black"), (model.synthesize(test), "tab:red")):
                    shown = reference(ecg.select(["V5"])).crop(test.start + 4, test.start + 7)
                    panel.plot(shown.time, shown.signals[0], colour, linewidth=0.8)
                panel.set_title(f"{name}: {label(settings)}", fontsize=9)
        table = pd.DataFrame([score.as_dict() for score in scores.values()], index=list(scores))
        mean = table.correlation.mean()
        goal = "" if settings in BASELINES else "met" if mean >= task.goal else "missed"
        rows.append(
            {"model": label(settings), **table.correlation, "mean r": mean}
            | {"RMSE (µV)": round(table.rmse_uv.mean()), "amplitude": f"{table.amplitude_ratio.mean():.2f}"}
            | {f"goal of {task.goal}": goal}
        )
    return (
        f"### {', '.join(task.inputs)} in; {', '.join(task.targets)} out\n\n{markdown(pd.DataFrame(rows), 3)}"
    )


if __name__ == "__main__":
    ptbdb = records("ptbdb")
    figure = Figure(figsize=(3.2 * len(ptbdb), 6), layout="constrained")
    panels = figure.subplots(len(TASKS), len(ptbdb), squeeze=False)
    figure.supxlabel("time (s)")
    figure.supylabel("V5 (mV)")
    sections = [section(task, ptbdb, row) for task, row in zip(TASKS, panels, strict=True)]
    rewrite(__file__, [*sections, "![Measured V5 in black, synthesized in red](surface_proxy.png)"], figure)
