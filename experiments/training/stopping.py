"""The verdict comes from the signal that early stopping watches. Does choosing a step there flatter it?"""

import sys
from copy import deepcopy

import pandas as pd
from lightning import Callback, Trainer

import ecg2ecg
from ecg2ecg.training import PatientData, lightning_module
from experiments.records import iafdb
from experiments.studies import markdown, rewrite

MODELS = {
    "tcn": {"scheduler": "none"},
    "tdnn_indirect": {"hidden": 20, "iterations": 25, "tolerance": 0},
}


class Best(Callback):
    """Keeps the weights with the lowest `val_loss`, as ModelCheckpoint does."""

    loss = float("inf")

    def on_train_epoch_end(self, trainer, module):
        if trainer.callback_metrics["val_loss"] < self.loss:
            self.loss, self.state = trainer.callback_metrics["val_loss"], deepcopy(module.state_dict())


def excess(train: ecg2ecg.Recording, test: ecg2ecg.Recording, name: str) -> dict[str, float | str]:
    data, best = PatientData(train), Best()
    module = lightning_module(data, name, **MODELS[name])
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(callbacks=[best], num_sanity_val_steps=0, **quiet).fit(module, data)
    row: dict[str, float | str] = {"model": name}
    for step in ("last", "best"):
        model = module.to_model()
        row[f"{step}: expected r"] = model.correlation
        row[f"{step}: measured r"] = ecg2ecg.evaluate(model, test).correlation
        module.load_state_dict(best.state)
    print(row, file=sys.stderr)
    return row


if __name__ == "__main__":
    spans = list(iafdb().values())[::2]
    rows = pd.DataFrame([excess(*pair, name) for name in MODELS for pair in spans]).set_index("model")
    gained = rows["best: expected r"] - rows["last: expected r"]
    added = (gained - (rows["best: measured r"] - rows["last: measured r"])).groupby("model")
    table = rows.groupby("model").mean().assign(**{"added optimism": added.mean(), "at most": added.max()})
    rewrite(__file__, [markdown(table.reset_index(), 3)])
