"""A finished row of results.csv, with the conditions that a fair comparison holds equal."""

import json
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.nn.frontends import FRONT_ENDS
from ecg2ecg.passband import MONITOR, PASSBANDS
from ecg2ecg.study.results import setting_columns, setting_value

_FORMAT_1_STEP_MS = 1000 / 128  # Every table without the columns for reach was fitted at 128 Hz.
# `Fit.conditions` already covers what these settings change.
_COVERED = ("model", "frontend", "experiment", "seed", "model.k", "model.lookahead_ms")


class Reach(NamedTuple):
    """How far before and after its own time an output sample depends on the front end's features."""

    past_ms: float
    ahead_ms: float


@dataclass(frozen=True, eq=False)
class Fit:
    """One row. `fit["model"]` gives a cell, which is empty if the row lacks that value."""

    cells: dict[Any, Any]
    setting_names: list[str]

    def __getitem__(self, column: str) -> Any:
        value = self.cells.get(column, "")
        return "" if isinstance(value, float) and math.isnan(value) else value

    @property
    def validation(self) -> float:
        """The validation score. A fit without one ranks last."""
        return -math.inf if self["validation"] == "" else self["validation"]

    def setting(self, key: str) -> Any:
        """Return the value that the fit ran with, whether or not the sweep named that key."""
        value = setting_value(parse_config(self["config"]), key)
        if value is None:
            return self[key] or None
        return None if value == "null" else value

    @cached_property
    def reach(self) -> Reach | None:
        """The reach. In a table of release 0.1, only the keys of the two delay-line methods tell it."""
        if self["past_ms"] != "":
            return Reach(self["past_ms"], self["ahead_ms"])
        taps = self.setting("model.k")
        if self["method"] not in ("wiener", "tdnn") or not taps or self.setting("model.registration") is True:
            return None
        taps_ahead = float(self.setting("model.lookahead_ms") or 0) // _FORMAT_1_STEP_MS
        return Reach((int(taps) - 1) * _FORMAT_1_STEP_MS, taps_ahead * _FORMAT_1_STEP_MS)

    @property
    def _bandwidth_hz(self) -> Any:
        band, frontend = (
            PASSBANDS[self.setting("band.name") or MONITOR.name],
            FRONT_ENDS.get(self["frontend"]),
        )
        return self.setting("frontend.bandwidth_hz") or (frontend and frontend.default_bandwidth_hz(band))

    @cached_property
    def conditions(self) -> dict[str, Any]:
        """All that may explain a difference besides the kind of model, by the name that the page gives it.

        The last are the sweep's other settings that apply to this fit, by their keys.
        """
        if self.setting("electrodes.search") == "greedy":  # Each model picks its own, among the same.
            inputs: Any = (self.setting("electrodes.size"), str(self.setting("electrodes.names")))
        else:
            inputs = frozenset(self["inputs"].split(", "))
        others = [key for key in self.setting_names if key not in _COVERED and self[key] != ""]
        return {
            "front end": (self["frontend"], self._bandwidth_hz),
            "earlier training": self["started_from"],
            "reach": self.reach or self["method"],
            "inputs": inputs,
            "route": self["route"] == "indirect",
            "split": tuple((key, self[key]) for key in others if key.startswith("split")),
            **{key: self[key] for key in others if not key.startswith(("frontend", "electrodes", "split"))},
        }


def finished_fits(rows: pd.DataFrame) -> list[Fit]:
    """Return the rows that have a test score."""
    settings = setting_columns(rows) if {"model", "status"} <= {*rows} else []  # A caller may drop columns.
    return [Fit(cells, settings) for cells in rows[rows.correlation.notna()].to_dict("records")]


@lru_cache(maxsize=1024)
def parse_config(text: str) -> dict[str, Any]:
    """Return the resolved settings that a row's `config` holds. Callers share the result: leave it as is."""
    try:
        return dict(json.loads(text or "{}"))
    except (TypeError, ValueError):
        raise InputError("The column `config` of results.csv is damaged. Run the sweep again.") from None
