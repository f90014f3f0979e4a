"""A user's own metrics: functions of the synthesized and the measured ECG, each a column of results.csv."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.comparison import compare
from ecg2ecg.model.implant import for_scoring
from ecg2ecg.model.model import Model, connect
from ecg2ecg.recording import Recording
from ecg2ecg.study.results import OUTCOME
from ecg2ecg.user_code import find

_OTHER_COLUMNS = "recording patient model frontend seed method family route job config format device"
_TAKEN = {*OUTCOME, *_OTHER_COLUMNS.split(), "model_file", "trial", "fold", "tune_s"}


def checked_metrics(names: Any) -> tuple[str, ...]:
    if not (
        isinstance(names, list) and all(isinstance(name, str) and callable(find(name)) for name in names)
    ):
        raise InputError(
            f"metrics is {names}. Give a list of functions, such as 'metrics=[my_metrics.st_error]'."
        )
    columns = [column_of(name) for name in names]
    if clashes := [column for column in columns if column in _TAKEN or columns.count(column) > 1]:
        raise InputError(f"The results already have a column {clashes[0]}. Give your function another name.")
    return tuple(names)


def column_of(name: str) -> str:
    return name.rpartition(".")[2]


def own_metrics(names: Sequence[str], model: Model, test: Recording) -> dict[str, float]:
    """Return each function's value, by its column. They get the very signals that the built-in scores get."""
    if not names:
        return {}
    source = for_scoring(connect(model, test), model.assessment)
    measured, synthesized, times = [], [], []
    for block in compare(model, source, 0, source.samples):
        inside = (block.measured.time >= block.start) & (block.measured.time < block.stop)
        measured.append(block.measured.signals[:, inside])
        synthesized.append(block.synthesized[:, inside])
        times.append(block.measured.time[inside])
    values = {}
    for name in names:
        pair = (
            replace(
                block.measured,
                signals=np.hstack(parts),
                start=float(times[0][0]),
                annotations=test.annotations,
            )
            for parts in (synthesized, measured)
        )
        value = find(name)(*pair)
        try:
            values[column_of(name)] = float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} returned a {type(value).__name__}. It must return one number."
            ) from None
    return values
