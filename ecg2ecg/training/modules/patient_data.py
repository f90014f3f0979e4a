"""One patient's signal, as Lightning loads it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.training.data import TrainingSignal


class PatientData(TrainingSignal, LightningDataModule):
    """The inputs and targets of one recording, or of several.

    What a batch is depends on the model, so the loaders serve the module that the Trainer is fitting,
    or else the last one that was built on this data.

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
    """

    latest_module: Any = None

    def train_dataloader(self) -> DataLoader:
        return self._module().training_loader()

    def val_dataloader(self) -> DataLoader | list:
        return self._module().validation_loader()

    def test_dataloader(self) -> DataLoader:
        """Each batch is a function that reads one recording, since Lightning cannot move a Recording."""
        readers = [partial(source.take, first, last) for source, first, last in self.sources]
        return loader(readers.__getitem__, range(len(readers)))

    def predict_dataloader(self) -> DataLoader:
        return self.test_dataloader()

    def _module(self) -> Any:
        module = self.trainer.lightning_module if self.trainer else self.latest_module
        own = getattr(module, "data", None)
        if own is not self and getattr(own, "digest", None) != self.digest:
            raise InputError("The module was not built on this data. Build it with lightning_module(data).")
        return module


def loader(batch: Callable[[int], Any], numbers: Any) -> DataLoader:
    """Return a loader of `batch(n)` for each n of `numbers`, which leaves the global generator alone."""
    return DataLoader(
        _Batches(batch), batch_size=None, sampler=numbers, collate_fn=_unchanged, generator=torch.Generator()
    )


class _Batches(torch.utils.data.Dataset):
    def __init__(self, batch: Callable[[int], Any]) -> None:
        self.batch = batch

    def __getitem__(self, number: int) -> Any:
        return self.batch(number)


def _unchanged(batch: Any) -> Any:
    return batch
