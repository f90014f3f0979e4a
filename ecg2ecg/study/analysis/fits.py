"""A finished row of results.csv, with the conditions that a fair comparison holds equal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import pandas as pd

from ecg2ecg.passband import MONITOR, PASSBANDS, Passband
from ecg2ecg.study.analysis.metric import CORRELATION, Metric
from ecg2ecg.study.results import parse_config, setting_columns, setting_value

REPEATS = ("seed", "fold")  # Rows that differ only in these repeat one measurement of a recording.
# These groups of settings pose the task. Choosing among their values on validation would pick the easiest.
TASK_GROUPS = ("data", "band", "electrodes", "split")
SPAN = ("signal", "test_start", "test_stop")
_EXTRA_MODEL_KEYS = ("members", "correction", "remix", "jitter", "dropout")
# These keys set the `extras` of a fit.
EXTRA_KEYS = ("preset", "loss", "augment", *(f"model.{key}" for key in _EXTRA_MODEL_KEYS))
_FORMAT_1_STEP_MS = 1000 / 128  # Every table without the columns for reach was fitted at 128 Hz.
# `Setup.conditions` already covers what these settings, or groups of settings, change.
_COVERED = ("experiment", "seed", "frontend", "electrodes", "split", "model.k", "model.lookahead_ms")
_SHARED = ("model", "frontend", "configuration", "config", "method", "family", "route", "inputs", "tune_s")
_MEASURED = ("scored_leads", "started_from", "past_ms", "ahead_ms")


@dataclass(frozen=True, eq=False)
class Setup:
    """What the fits of one configuration and one set of inputs share. `setup["model"]` gives a cell."""

    cells: dict[str, Any]
    setting_names: list[str]

    def __getitem__(self, column: str) -> Any:
        return self.cells.get(column, "")

    @cached_property
    def config(self) -> dict[str, Any]:
        return parse_config(self["config"])

    def setting(self, key: str) -> Any:
        """Return the value that the fit ran with, whether or not the sweep named that key."""
        value = setting_value(self.config, key)
        if value is None:
            return self[key] or None
        return None if value == "null" else value

    @property
    def band(self) -> Passband:
        return PASSBANDS[self.setting("band.name") or MONITOR.name]

    @cached_property
    def reach(self) -> tuple[float, float] | None:
        """How many ms before and after its own time an output sample depends on the front end's features.

        In a table of release 0.1, only the keys of the two delay-line methods tell it.
        """
        if self["past_ms"] != "":
            return self["past_ms"], self["ahead_ms"]
        taps = self.setting("model.k")
        if self["method"] not in ("wiener", "tdnn") or not taps or self.setting("model.registration") is True:
            return None
        taps_ahead = float(self.setting("model.lookahead_ms") or 0) // _FORMAT_1_STEP_MS
        return (int(taps) - 1) * _FORMAT_1_STEP_MS, taps_ahead * _FORMAT_1_STEP_MS

    @cached_property
    def extras(self) -> dict[str, Any]:
        """All that `preset=plain` switches off. What the fit did without is None."""
        model, loss = self.config.get("model", {}), self.config.get("loss") or {}
        members, correction = (
            model.get(f"training_{key}", model.get(key)) for key in ("members", "correction")
        )
        augment, plain = self.config.get("augment") or {}, self.config.get("preset") == "plain"
        is_idle = augment.get("_target_") == "ecg2ecg.training.Remix" and not any([*augment.values()][1:])
        # The time-delay networks and the closed forms have no key for an ensemble, and clamp only their ECG.
        clamped = "inputs and output" if members else "output"
        extras = {
            "ensemble": members != 1 and members,
            "augmentation": not is_idle and augment,
            "loss": loss.get("_target_") != "torch.nn.MSELoss" and loss,
            "clamp": not plain and clamped,
            "gain": not plain,
            "correction": correction,
        }
        return {name: value or None for name, value in extras.items()}

    @cached_property
    def conditions(self) -> dict[str, Any]:
        """All that may explain a difference besides the kind of model, by the name that the page gives it.

        The last are the sweep's other settings that apply to this fit, by their keys.
        """
        if self.setting("electrodes.search") == "greedy":  # Each model picks its own, among the same.
            inputs: Any = (self.setting("electrodes.size"), str(self.setting("electrodes.names")))
        else:
            inputs = frozenset(self["inputs"].split(", "))
        given = [key for key in self.setting_names if key != "model" and self[key] != ""]
        usual_hz = self.band.high_hz if self["frontend"] == "lowpass" else None
        return {
            "front end": (self["frontend"], self.setting("frontend.bandwidth_hz") or usual_hz),
            "earlier training": self["started_from"],
            "reach": self.reach or self["method"],
            "inputs": inputs,
            "route": self["route"] == "indirect",
            "split": tuple((key, self[key]) for key in given if key.startswith("split")),
            **({"scored leads": frozenset(self["scored_leads"].split(", "))} if self["scored_leads"] else {}),
            **{name: repr(value) for name, value in self.extras.items()},
            **{
                key: self[key] for key in given if not {key, key.partition(".")[0]} & {*_COVERED, *EXTRA_KEYS}
            },
        }


@dataclass(eq=False, slots=True)
class Fit:
    """One row.

    Attributes:
        repeat, span: Its cells under `REPEATS` and under `SPAN`.
        score, merit: Its value of the metric, and the held-back value by which it is chosen.
    """

    setup: Setup
    recording: str
    patient: str
    repeat: tuple
    span: tuple
    score: float
    merit: float


def finished_fits(rows: pd.DataFrame, metric: Metric = CORRELATION, also: Sequence[str] = ()) -> list[Fit]:
    """Return the rows that have a test score. Their setups have the usual cells, and those under `also`."""
    rows = rows[rows[metric.name].notna()]
    settings = setting_columns(rows) if {"model", "status"} <= {*rows} else []  # A caller may drop columns.
    shared = [*_SHARED, *_MEASURED, *settings, *also]
    setup = cache(lambda cells: Setup(dict(zip(shared, cells, strict=True)), settings))

    def column(name: str) -> list[Any]:
        return rows[name].to_numpy(dtype=object, na_value="").tolist() if name in rows else [""] * len(rows)

    setups, repeats, spans = (zip(*map(column, names), strict=True) for names in (shared, REPEATS, SPAN))
    scores = column(metric.name), metric.merit(rows).tolist()
    return [*map(Fit, map(setup, setups), column("recording"), column("patient"), repeats, spans, *scores)]
