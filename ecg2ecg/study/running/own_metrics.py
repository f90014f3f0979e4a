"""A user's own metrics: functions of the synthesized and the measured ECG, each a column of results.csv."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.comparison import Comparison, compare
from ecg2ecg.model.implant import for_scoring
from ecg2ecg.model.model import Model, connect
from ecg2ecg.recording import Annotation, Recording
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
    blocks = list(compare(model, source, 0, source.samples))
    return {column_of(name): metric_on(name, blocks, test.annotations) for name in names}


def metric_on(name: str, blocks: Sequence[Comparison], annotations: Sequence[Annotation]) -> float:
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


class Objective(NamedTuple):
    """A user's metric that a search follows in place of the correlation. `sign` is −1 if less is better."""

    function: str
    sign: int

    @classmethod
    def of(cls, metrics: Sequence[str], minimize: str | None, maximize: str | None) -> Self | None:
        if not (minimize or maximize):
            return None
        named = [name for name in metrics if (minimize or maximize) in (name, column_of(name))]
        if not named or (minimize and maximize):
            raise InputError("Give either sweep.minimize or sweep.maximize, and name one of metrics=[...].")
        return cls(named[0], -1 if minimize else 1)
