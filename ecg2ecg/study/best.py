"""From a sweep to a model: the settings of its best configuration, for `ecg2ecg fit --config`."""

import json
from dataclasses import replace
from pathlib import Path

from ecg2ecg.atomic import staged_file
from ecg2ecg.settings.run_file import Choices, run_text
from ecg2ecg.study.results import read_job
from ecg2ecg.study.summary import Summary, patient_means


def write_best(summary: Summary, folder: Path, number: int, flags: Choices) -> Path:
    """Write the best configuration of the summary with this `number`, without its split. Return the file.

    If its electrodes were searched or given, its inputs are the set that most recordings had. Validation
    breaks a tie.
    """
    rows = summary.rows_of(summary.best)
    settings = json.loads(rows.config.iloc[0])
    electrodes = settings.pop("electrodes")
    inputs = electrodes["names"] or flags.inputs
    if electrodes["search"] or (flags.inputs and not electrodes["names"] and "study" in rows):
        sets = summary.metric.best_first(patient_means(rows, ["inputs"]))
        uses = rows.groupby("inputs").recording.nunique()[sets.index]
        chosen = rows[rows.inputs == uses.idxmax()].iloc[0]
        # A name may hold a comma, which only the fit's own file tells.
        job = read_job(folder / chosen.get("study", ""), chosen.job)
        inputs = job.get("inputs", chosen.inputs.split(", "))
    settings = {group: node for group, node in settings.items() if group not in ("split", "data", "sweep")}
    settings["trainer"].pop("devices", None)  # A sweep shares out several cards, and a fit takes one.
    path = folder / f"best{number if number > 1 else ''}.yaml"
    with staged_file(path) as staged:
        staged.write_text(run_text(settings, replace(flags, inputs=inputs)), encoding="utf-8")
    return path
