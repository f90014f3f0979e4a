"""The result of a review: its three tables, and the files that hold them."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecg2ecg.atomic import staged_folder
from ecg2ecg.follow_up.episode import Episode
from ecg2ecg.follow_up.measurements import measure_shapes, measurement_names
from ecg2ecg.follow_up.page import write_review_page
from ecg2ecg.follow_up.shapes import OTHER, Catalogue
from ecg2ecg.io import check_output_folder
from ecg2ecg.io.text import write_rows
from ecg2ecg.model.model import Model
from ecg2ecg.trust.beat import BEAT_COLUMNS

_EPISODE_COLUMNS = ("episode", "status", "cause", "findings", "duration", "beats", "rate_max", "believed")


class Review:
    """What `ecg2ecg.review` found. `episodes`, `shapes` and `beats` are the tables that `save` writes."""

    def __init__(
        self, model: Model, episodes: Sequence[Episode], catalogue: Catalogue, passed_over: Sequence[str] = ()
    ) -> None:
        self._model, self._legible, self._passed_over = model, catalogue.calibration.legible, passed_over
        self._episodes = sorted(episodes, key=lambda episode: episode.priority, reverse=True)
        self._counts = Counter(shape for one in episodes for shape in one.shapes_of_rows() if shape)
        self._shapes = measure_shapes(catalogue.name_shapes(self._counts), model, legible=self._legible)

    def __repr__(self) -> str:
        notable = sum(bool(episode.findings) for episode in self._episodes)
        return f"Review({len(self._episodes)} episodes, {notable} with findings; {len(self.shapes)} shapes)"

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row for each episode, the most worth seeing first."""
        rows = map(_episode_row, self._episodes)
        return pd.DataFrame(rows, columns=_EPISODE_COLUMNS).astype({"beats": "Int64", "rate_max": float})

    @cached_property
    def shapes(self) -> pd.DataFrame:
        """A row for each shape of beat. Each measurement has the calibration's value beside it."""
        rows = list[dict[str, Any]]()
        for measured in self._shapes:
            shape, calibration = measured.shape, measured.calibration
            row = {"shape": shape.name, "count": shape.count, "calibrated": shape.calibrated}
            row |= {"cycle_ms": np.round(1000 * shape.cycle_s), "withheld": measured.withheld}
            for name, (value, _) in measured.measurements.items():
                row |= {name: value, f"calibration_{name}": calibration and calibration.values[name]}
            rows.append(row)
        if rest := sum(count for shape, count in self._counts.items() if shape.name == OTHER):
            rows.append({"shape": OTHER, "count": rest, "calibrated": False, "withheld": "all: rare shapes"})
        names = measurement_names(self._model.targets)
        measurements = [f"{prefix}{name}" for name in names for prefix in ("", "calibration_")]
        return pd.DataFrame(
            rows, columns=["shape", "count", "calibrated", "cycle_ms", *measurements, "withheld"]
        )

    @cached_property
    def beats(self) -> pd.DataFrame:
        """The model's rows for all episodes. `shape` is empty where there is no whole beat."""
        rows = (
            (episode.name, *(getattr(row, column) for column in BEAT_COLUMNS), shape.name if shape else "")
            for episode in self._episodes
            for row, shape in zip(episode.rows, episode.shapes_of_rows(), strict=True)
        )
        table = pd.DataFrame(rows, columns=["episode", *BEAT_COLUMNS, "shape"])
        return table.astype({"expected_r": float}).round({"time": 3, "novelty": 4, "expected_r": 3})

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `episodes.csv`, `shapes.csv`, `beats.csv` and `report.html` into a folder."""
        check_output_folder(Path(folder), "review")
        with staged_folder(Path(folder)) as stage:
            for name in ("episodes", "shapes", "beats"):
                table = getattr(self, name)
                rows = (map(_cell, row) for row in table.itertuples(index=False))
                write_rows(stage / f"{name}.csv", chain([table.columns], rows))
            self.save_page(stage / "report.html")

    def save_page(self, path: str | PathLike[str]) -> None:
        """Write the page alone."""
        write_review_page(
            Path(path), self._model, self._episodes, self._shapes, self._passed_over, legible=self._legible
        )


def _episode_row(episode: Episode) -> tuple[Any, ...]:
    if episode.cause:
        return episode.name, "failed", episode.cause, "", np.nan, None, np.nan, np.nan
    findings = "; ".join(finding.text for finding in episode.findings)
    numbers = round(episode.stop - episode.start, 3), len(episode.beats), np.round(episode.rate_max)
    return episode.name, "ok", "", findings, *numbers, round(episode.believed, 3)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if pd.isna(value) else f"{value:.12g}"
