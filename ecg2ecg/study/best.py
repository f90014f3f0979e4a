"""From a sweep to a model: the settings of its best configuration, for `ecg2ecg fit --config`."""

import json
from dataclasses import replace
from pathlib import Path

from ecg2ecg.atomic import staged_file
from ecg2ecg.settings.run_file import Choices, run_text
from ecg2ecg.study.results import JOBS
from ecg2ecg.study.summary import Summary, patient_means


def write_best(summary: Summary, path: Path, flags: Choices) -> None:
    """Write the best configuration without its split.

    If it searched electrodes, its inputs are the set that most recordings had. Validation breaks a tie.
    """
    rows = summary.rows[summary.rows.configuration == summary.ranking.index[0]]
    settings = json.loads(rows.config.iloc[0])
    electrodes = settings.pop("electrodes")
    inputs = electrodes["names"] or flags.inputs
    if electrodes["search"]:
        sets = patient_means(rows, ["inputs"]).assign(uses=rows.groupby("inputs").recording.nunique())
        chosen = rows[rows.inputs == sets.sort_values(["uses", "validation"]).index[-1]]
        inputs = json.loads((path.parent / JOBS / f"{chosen.job.iloc[0]}.json").read_bytes())["inputs"]
    del settings["split"], settings["data"]
    settings["trainer"].pop("devices", None)  # A sweep shares out several cards, and a fit takes one.
    with staged_file(path) as staged:
        staged.write_text(run_text(settings, replace(flags, inputs=inputs)), encoding="utf-8")
