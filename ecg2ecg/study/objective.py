"""The score or the user's metric that a search follows in place of the correlation."""

from typing import NamedTuple, Self

import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.study.analysis.metric import SCORES
from ecg2ecg.study.results import CLINICAL
from ecg2ecg.study.running.own_metrics import checked_metrics, column_of, validation_column_of
from ecg2ecg.study.space.grid import Grid

_MEASURED_ON_HELD_BACK = ("correlation", "rmse_uv", "amplitude_ratio", "coverage", *CLINICAL)


class Objective(NamedTuple):
    """A built-in score's column or a metric's dotted name, and a `sign` that is −1 if less is better."""

    function: str
    sign: int

    @classmethod
    def of(cls, grid: Grid) -> Self | None:
        """Return what `sweep.minimize` or `sweep.maximize` names, or None if neither is set."""
        minimize, maximize = grid.config.sweep.minimize, grid.config.sweep.maximize
        if not (minimize or maximize):
            return None
        name, sign, metrics = minimize or maximize, -1 if minimize else 1, checked_metrics(grid.metrics)
        own = [function for function in metrics if name in (function, column_of(function))]
        if (minimize and maximize) or not (own or name in _MEASURED_ON_HELD_BACK):
            raise InputError(
                "Give either sweep.minimize or sweep.maximize, and name one of metrics=[...], or a score "
                f"that held-back signal has: {', '.join(_MEASURED_ON_HELD_BACK)}."
            )
        if not own and SCORES[name][2] == -sign:
            way, key = ("higher", "maximize") if minimize else ("lower", "minimize")
            raise InputError(f"A {way} {name} is better. Write sweep.{key}={name}.")
        return None if name == "correlation" else cls(own[0] if own else name, sign)

    @property
    def name(self) -> str:
        return column_of(self.function)

    def as_validation(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with this metric as their `validation`, signed so that more is better.

        A row that has no value gets the worst of the others.
        """
        values = rows.get(validation_column_of(self.function))
        if values is None or values.isna().all():
            raise InputError(f"No fit has a value of {self.name} on its held-back signal. Let it skip NaN.")
        signed = self.sign * values
        return rows.assign(validation=signed.fillna(signed.min()))
