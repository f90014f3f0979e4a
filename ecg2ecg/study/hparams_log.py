"""A sweep in TensorBoard's hyperparameter view."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from torch.utils.tensorboard.summary import scalar

from ecg2ecg.study.results import NUMBERS, cell
from ecg2ecg.training.event_log import EventFile

MOST_RUNS = 5000  # Each takes a folder and a file, which TensorBoard polls.


class HparamsLog:
    """Writes a run for each finished row. The first replaces those of an earlier command."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.runs = folder, 0

    def add(self, row: Mapping[str, Any], settings: Sequence[str]) -> None:
        if not self.runs:
            shutil.rmtree(self.folder, ignore_errors=True)
        if self.runs >= MOST_RUNS:
            return
        values = {name: row[name] for name in ("recording", "patient", "inputs", *settings)}
        hparams = {
            name: float(value) if type(value) in (int, float) else cell(value)
            for name, value in values.items()
            if value is not None
        }
        summary = hparams_pb(hparams, trial_id=str(self.runs))
        for name in NUMBERS:
            summary.MergeFrom(scalar(name, float("nan") if row[name] is None else row[name]))
        EventFile(self.folder / str(self.runs) / "events.out.tfevents.0").add_event(Event(summary=summary))
        self.runs += 1
