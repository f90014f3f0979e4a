"""A sweep in TensorBoard's hyperparameter view."""

import shutil
from pathlib import Path

import pandas as pd
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from torch.utils.tensorboard.summary import scalar

from ecg2ecg.atomic import staged_folder
from ecg2ecg.study.results import NUMBERS, setting_columns
from ecg2ecg.training.event_log import EventFile


def write_hparams(table: pd.DataFrame, folder: Path) -> None:
    """Replace `folder` with one run for each finished row."""
    done = table[table.status == "ok"]
    settings = done[["recording", "patient", "inputs", *setting_columns(table)]].map(
        lambda text: text or None
    )
    for name in setting_columns(table):
        numbers = pd.to_numeric(settings[name], errors="coerce")
        if numbers.count() == settings[name].count():
            settings[name] = numbers.astype(float)
    shutil.rmtree(folder, ignore_errors=True)
    with staged_folder(folder) as stage:
        for index, row in done.iterrows():
            summaries = [hparams_pb(settings.loc[index].dropna().to_dict(), trial_id=str(index))]
            summaries += [scalar(name, row[name]) for name in NUMBERS]
            file = EventFile(stage / str(index) / "events.out.tfevents.0")
            for summary in summaries:
                file.add_event(Event(summary=summary))
