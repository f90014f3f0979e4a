"""One patient's signal, as Lightning loads it."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from ecg2ecg.errors import InputError
from ecg2ecg.settings import compose_settings
from ecg2ecg.training.data import TrainingSignal
from ecg2ecg.training.data.crops import Pairs
from ecg2ecg.training.pending import PendingFit

_CROPS = 8  # in a batch


class PatientData(TrainingSignal, LightningDataModule):
    """The inputs and targets of one recording, or of several.

    What a batch is depends on the model, so the loaders serve the module that the Trainer is fitting,
    or else the last one that was built on this data. Any other module gets batches of `dataset`.

    Args:
        recording: Several may differ in rate and in the order of their channels. The keys of a dict
            name them in messages.
        inputs: By default, the usable intracardiac channels.
        targets: By default, the surface leads that are not inputs.
        ecg: For `event_nlms`, an ECG that was recorded at another time, or `"generic"`.
        start, stop: The span of each recording to use, in seconds.
        implant: The description of a device, as a path or a dict. The inputs become what it would store.
        patients: The patient of each recording. If they are several, whole patients are held back, so that
            the expected correlation is that of a new patient.
        validation: A recording on which to validate and judge. All of `recording` is then learned.
    """

    latest_module: Any = None

    def dataset(self, part: Literal["train", "val"], module: Any = None) -> Dataset:
        """Return `(features, targets)` crops of 2 s, scaled as a user's network gets them by default.

        `train` is the first 70 % and `val` the rest after a gap, unless there is a validation recording.
        With one of our modules, the crops have its front end and band, and are those that it would take.
        """
        if part not in ("train", "val") or not self.simultaneous:
            raise InputError(f'There is no dataset {part!r}. Choose "train" or "val", of a simultaneous ECG.')
        fit = module.pending if module else PendingFit(self, compose_settings(["model.members=1"]))
        mask = (fit.division.learned if part == "train" else fit.division.held_back).any(dim=0)
        features = fit.scaled(fit.examples.inputs.features, 0)
        return Pairs(fit.train_sets[0], features, mask, overlap=part == "train")

    def train_dataloader(self) -> DataLoader:
        module = self._module()
        return module.training_loader() if module else DataLoader(self.dataset("train"), _CROPS, shuffle=True)

    def val_dataloader(self) -> DataLoader | list:
        module = self._module()
        return module.validation_loader() if module else DataLoader(self.dataset("val"), _CROPS)

    def test_dataloader(self) -> DataLoader | list:
        """Return a loader of functions that each read one recording, as Lightning cannot move those."""
        if self.trainer and not _is_ours(self.trainer.lightning_module):
            return self.val_dataloader()
        readers = [partial(source.take, first, last) for source, first, last in self.spans]
        return loader(readers.__getitem__, range(len(readers)))

    def predict_dataloader(self) -> DataLoader | list:
        return self.test_dataloader()

    def _module(self) -> Any:
        """Return the module to serve, or None if it is not one of ours."""
        module: Any = self.trainer.lightning_module if self.trainer else self.latest_module
        if not _is_ours(module):
            return None
        if module.data is not self and module.data.digest != self.digest:
            raise InputError("The module was not built on this data. Build it with lightning_module(data).")
        return module


def _is_ours(module: Any) -> bool:
    return isinstance(getattr(module, "pending", None), PendingFit)


def loader(batch: Callable[[Any], Any], numbers: Any = (0,)) -> DataLoader:
    """Return a loader of `batch(n)` for each n of `numbers`, which leaves the global generator alone."""
    every_number: Any = range(sys.maxsize)
    own = torch.Generator()
    return DataLoader(every_number, batch_size=None, sampler=numbers, collate_fn=batch, generator=own)
