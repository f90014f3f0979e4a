"""The score that a summary ranks, tests and draws, and the held-back score that makes its choices."""

import math
from typing import NamedTuple, Self

import pandas as pd
from pandas.api.types import is_float_dtype

from ecg2ecg.errors import InputError
from ecg2ecg.study.results import parse_config


class Score(NamedTuple):
    """A built-in score's heading, its decimals, and its sign: 1 if more is better, −1 if less is, else 0."""

    label: str
    decimals: int
    sign: int


SCORES = {
    "correlation": Score("Test r", 3, 1),
    "validation": Score("Validation r", 3, 1),
    "rmse_uv": Score("RMSE (µV)", 0, -1),
    "amplitude_ratio": Score("Amplitude", 2, 0),
    "coverage": Score("Coverage", 2, 0),
    "unseen_correlation": Score("r on unseen beats", 3, 1),
    "unseen_rmse_uv": Score("RMSE on unseen beats (µV)", 0, -1),
    "qrs_duration_error_ms": Score("QRS error (ms)", 1, -1),
    "st_error_uv": Score("ST error (µV)", 1, -1),
    "axis_error_deg": Score("Axis error (°)", 1, -1),
    "missed_beats": Score("Missed beats", 1, -1),
    "invented_beats": Score("Invented beats", 1, -1),
    "parameters": Score("Weights", 0, -1),
    "gamma": Score("γ", 0, 0),
    "fit_s": Score("Fit (s)", 2, -1),
}
SIGNS = {"minimize": -1, "maximize": 1}


class Metric(NamedTuple):
    """A column of scores.

    Attributes:
        sign: 1 if more is better, −1 if less is, and 0 if that is not known.
        chooser: The column that chooses among fits. It is measured on held-back signal, never on the test.
    """

    name: str = "correlation"
    sign: int = 1
    chooser: str = "validation"

    @classmethod
    def of(cls, rows: pd.DataFrame, name: str) -> Self:
        """Return the metric of a column. Its own held-back values choose, if all the fits were given them."""
        numeric = [column for column in rows if is_float_dtype(rows[column]) and rows[column].notna().any()]
        if name == "correlation":
            return cls()
        if name not in numeric:
            raise InputError(f"No fit has a number under {name!r}. Choose among: {', '.join(numeric)}.")
        sign, held_back = SCORES[name].sign if name in SCORES else 0, f"{name}_validation"
        if held_back not in numeric:
            return cls(name, sign)
        searched = {text: _objective(text) for text in rows.config.unique()}
        signs = {text: own for text, (column, own) in searched.items() if column == name}
        sign = next(iter(signs.values()), sign)
        chooses = sign and (rows[held_back].notna() | rows.config.isin([*signs])).all()
        return cls(name, sign, held_back if chooses else "validation")

    @property
    def label(self) -> str:
        return score_label(self.name)

    @property
    def chooser_sign(self) -> int:
        return 1 if self.chooser == "validation" else self.sign

    @property
    def chooser_label(self) -> str:
        return score_label(self.chooser)

    def merit(self, rows: pd.DataFrame) -> pd.Series:
        """Return the chooser, signed so that more is better. A row that lacks it ranks last."""
        return (self.chooser_sign * rows[self.chooser]).fillna(-math.inf)

    def filled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Give the rows that lack the chooser the worst value of the others."""
        return rows.fillna({self.chooser: rows[self.chooser].agg("min" if self.chooser_sign > 0 else "max")})

    def best_first(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.iloc[(-self.merit(rows).to_numpy()).argsort(kind="stable")]


CORRELATION = Metric()


def score_label(name: str) -> str:
    """Return a column's heading. A user's own metric keeps its name."""
    if name.endswith("_validation"):
        return f"Validation {score_label(name.removesuffix('_validation'))}"
    return SCORES[name].label if name in SCORES else name


def followed_metric(rows: pd.DataFrame) -> str:
    """Return the metric that a search followed, if all the rows come from such searches. Else it is r."""
    configs = rows.config[rows.status == "ok"].unique()
    names = {_objective(text)[0] if "imize" in text else "correlation" for text in configs}
    return names.pop() if len(names) == 1 else "correlation"


def _objective(config: str) -> tuple[str, int]:
    """Return the column that a row's search followed, and its sign."""
    named = parse_config(config).get("sweep", {}).items()
    return next(((name.rpartition(".")[2], SIGNS[key]) for key, name in named), ("correlation", 1))
