"""A user's metric that a search follows in place of the correlation."""

from typing import NamedTuple, Self

import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.study.running.own_metrics import checked_metrics, column_of, validation_column_of
from ecg2ecg.study.space.grid import Grid


class Objective(NamedTuple):
    """The metric's dotted name, and a `sign` that is −1 if less is better."""

    function: str
    sign: int

    @classmethod
    def of(cls, grid: Grid) -> Self | None:
        """Return what `sweep.minimize` or `sweep.maximize` names, or None if neither is set."""
        minimize, maximize = grid.config.sweep.minimize, grid.config.sweep.maximize
        if not (minimize or maximize):
            return None
        metrics = checked_metrics(grid.metrics)
        named = [name for name in metrics if (minimize or maximize) in (name, column_of(name))]
        if not named or (minimize and maximize):
            raise InputError("Give either sweep.minimize or sweep.maximize, and name one of metrics=[...].")
        return cls(named[0], -1 if minimize else 1)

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
