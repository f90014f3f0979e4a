"""A user's own metrics: functions of the synthesized and the measured ECG, each a column of results.csv."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.comparison import ComparedBlock, compare
from ecg2ecg.model.model import Model, connect, for_scoring
from ecg2ecg.recording import Annotation, Recording
from ecg2ecg.settings.hydra_groups import is_group
from ecg2ecg.study.results import CLINICAL, COLUMNS, SIZES
from ecg2ecg.user_code import find


def checked_metrics(names: Any) -> tuple[str, ...]:
    """Return the functions' dotted names, if each can be found and can have a column of its own."""
    if not (
        isinstance(names, list) and all(isinstance(name, str) and callable(find(name)) for name in names)
    ):
        raise InputError(
            f"metrics is {names}. Give a list of functions, such as 'metrics=[my_metrics.st_error]'."
        )
    columns = [column_of(name) for name in names]
    for column in columns:
        # A swept group, such as `loss`, has a column under its own name.
        is_taken = column in (*COLUMNS, "seed", "module") and column not in (*CLINICAL, *SIZES)
        if is_taken or is_group(column) or columns.count(column) > 1:
            raise InputError(f"The results already have a column {column}. Give your function another name.")
    return tuple(names)


def column_of(name: str) -> str:
    return name.rpartition(".")[2]


def validation_column_of(name: str) -> str:
    """Return the column for the function's value on the held-back signal."""
    return f"{column_of(name)}_validation"


def own_metrics(names: Sequence[str], model: Model, test: Recording) -> dict[str, float]:
    """Return each function's value, by its column. They get the very signals that the built-in scores get."""
    if not names:
        return {}
    source = for_scoring(model, connect(model, test))
    blocks = list(compare(model, source, 0, source.samples))
    return {column_of(name): metric_on(name, blocks, test.annotations) for name in names}


def metric_on(name: str, blocks: Sequence[ComparedBlock], annotations: Sequence[Annotation]) -> float:
    """Return the value of one function on consecutive blocks."""
    insides = [(block.measured.time >= block.start) & (block.measured.time < block.stop) for block in blocks]
    first = blocks[0].measured
    pair = (
        replace(
            first,
            signals=np.hstack([signals[:, inside] for signals, inside in zip(side, insides, strict=True)]),
            start=float(first.time[insides[0]][0]),
            annotations=annotations,
        )
        for side in ([block.synthesized for block in blocks], [block.measured.signals for block in blocks])
    )
    value = find(name)(*pair)
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} returned a {type(value).__name__}. It must return one number.") from None
