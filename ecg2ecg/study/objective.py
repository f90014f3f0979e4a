"""The user's own metrics, and the score that a search follows."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.settings.hydra_groups import is_group
from ecg2ecg.study.analysis.means import patient_means
from ecg2ecg.study.analysis.metric import CORRELATION, SCORES, SIGNS, Metric
from ecg2ecg.study.results import CLINICAL, COLUMNS, SIZES
from ecg2ecg.study.space.grid import Configuration
from ecg2ecg.user_code import find

_MEASURED_ON_HELD_BACK = ("correlation", "rmse_uv", "amplitude_ratio", "coverage", *CLINICAL)


def checked_metrics(names: Any) -> dict[str, str]:
    """Return the functions' dotted names by their columns, if each can be found and its column is free."""
    if not isinstance(names, list) or not all(isinstance(one, str) and callable(find(one)) for one in names):
        raise InputError(
            f"metrics is {names}. Give a list of functions, such as 'metrics=[my_metrics.st_error]'."
        )
    metrics: dict[str, str] = {}
    taken = {*COLUMNS, "seed", "module"} - {*CLINICAL, *SIZES}
    for name in names:
        column = name.rpartition(".")[2]
        if column in taken or column in metrics or is_group(column):  # A swept group has a column too.
            raise InputError(f"The results already have a column {column}. Give your function another name.")
        metrics[column] = name
    return metrics


def checked_objective(
    given: Mapping[str, str], metrics: Mapping[str, str], configurations: Sequence[Configuration]
) -> Metric:
    """Return the metric that is `given` under `minimize` or `maximize`, or else the correlation."""
    (way, name), *others = given.items() or [("maximize", "correlation")]
    name = next((column for column, function in metrics.items() if function == name), name)
    if others or name not in (*metrics, *_MEASURED_ON_HELD_BACK):
        raise InputError(
            "Give either sweep.minimize or sweep.maximize, and name one of metrics=[...], or a score "
            f"that held-back signal has: {', '.join(_MEASURED_ON_HELD_BACK)}."
        )
    if name not in metrics and SCORES[name].sign == -SIGNS[way]:
        better, key = ("higher", "maximize") if way == "minimize" else ("lower", "minimize")
        raise InputError(f"A {better} {name} is better. Write sweep.{key}={name}.")
    if name == "correlation":
        return CORRELATION
    if any(getattr(one.split, "tune_s", None) == 0 for one in configurations):
        raise InputError(
            f"With split.tune_s=0 a row has no held-back signal of its own on which to measure {name}. "
            "Give it 2 s or more, or let the search follow the correlation."
        )
    return Metric(name, SIGNS[way], f"{name}_validation")


def trial_scores(table: pd.DataFrame, objective: Metric) -> dict[int, float]:
    """Return each trial's held-back score, signed so that more is better.

    A failed fit counts as an r of 0, or as the worst of another objective. Of its subsets, the best counts.
    """
    rows = table[table.recording.isin(table.recording[table.job != ""])].fillna({"validation": 0})
    if objective.chooser not in rows or rows[objective.chooser].isna().all():
        raise InputError(f"No fit has a value of {objective.name} on its held-back signal. Let it skip NaN.")
    rows = rows.assign(merit=objective.merit(objective.filled(rows)))
    repeats = [name for name in rows if name.partition(".")[0] in ("seed", "fold", "data", "split")]
    best = rows.sort_values("merit").drop_duplicates(["trial", "recording", *repeats], keep="last")
    return {int(trial): score for trial, score in patient_means(best, ["trial"]).merit.items()}
