"""What every LightningModule shares: its networks, its validation, its limits, and the way to a Model."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError, check_type, warn
from ecg2ecg.evaluation.scores import evaluate
from ecg2ecg.methods.parts.ensemble import Ensemble
from ecg2ecg.methods.parts.side_by_side import Entries, as_entries, for_signals, merged
from ecg2ecg.model.fingerprint import LearnedSpan
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.recording import Recording
from ecg2ecg.settings import FitSettings
from ecg2ecg.settings.keywords import settings_from_keywords
from ecg2ecg.settings.model_keys import unread
from ecg2ecg.torch_state import building
from ecg2ecg.training.assessment import assess
from ecg2ecg.training.batch import Batch
from ecg2ecg.training.checkpoints import restored_settings, storable_settings
from ecg2ecg.training.data.crops import Windows
from ecg2ecg.training.data.holdout import with_context
from ecg2ecg.training.modules.patient_data import PatientData, loader
from ecg2ecg.training.pending import PendingFit
from ecg2ecg.user_code import parameters

_UNSET_EPOCHS = (None, -1, 1000)  # Lightning puts the last in place of the first.
_LONGEST_PIECE = 64_000  # samples: cuDNN takes 65,535, and a network's stride may add some


class PatientModule(LightningModule):
    """Trains one method on one patient, and logs `train_loss`, `val_loss` and `val_r`.

    Only the method and its twin are submodules. The front end is fixed by the data, so it stays on the CPU
    in float32.

    Attributes:
        pending: The fit that it trains, which says what is learned and what is held back for validation.
        default_steps: The most steps that it takes, where the Trainer sets no limit.
    """

    default_steps = 1
    solver: ClassVar[str]

    def __init__(
        self,
        data: PatientData,
        settings: FitSettings | None = None,
        init: Model | None = None,
        **keywords: Any,
    ) -> None:
        """Build the networks for the data. Without `settings`, take the keywords of `lightning_module`."""
        super().__init__()
        check_type(data, PatientData, "PatientData(recording)")
        if settings is None or keywords:
            settings = settings_from_keywords(init, settings.to_dict() if settings else None, **keywords)
        if settings.model.solver != self.solver:
            raise unread("module", {"name": settings.model.name}, type(settings.model))
        self.pending = pending = PendingFit(data, settings, init)
        self.data, self.settings, self.batches_done = data, settings, 0
        self.methods, self.examples = nn.ModuleList(pending.methods), pending.train_sets[0]
        self.division, self.scaled = pending.division, pending.scaled
        self._unlogged: list[Tensor] = []
        with building(settings.seed):
            self.prepare()
        data.latest_module = self

    def prepare(self) -> None:
        """Make what the solver needs besides the networks. Here that is the validation batch."""
        held_back = self.division.held_back
        windows = Windows(self.examples, self.scaled(self.examples.inputs.features, -1)[None])
        self.validation_batch = windows(with_context(held_back, self.trained_methods[-1]).T[None], held_back)

    @property
    def pipeline(self) -> Pipeline:
        return self.pending.pipeline

    @property
    def trained_methods(self) -> list[Any]:
        """The method, and then its twin if it has one."""
        return list(self.methods)

    def training_loader(self) -> DataLoader:
        raise NotImplementedError

    def validation_loader(self) -> DataLoader | list:
        batch = Batch(*(values.to(self.device) for values in self.validation_batch))
        return loader(lambda _: batch)

    def forward(self, features: Tensor) -> Any:
        """Return the networks' outputs for the features of a `Batch`, shaped and scaled like its targets.

        If the networks return a dict, so does this, with each signal in that shape.
        """
        methods = self.trained_methods[-features.shape[1] :]  # Validation runs the twin alone.
        shares = features.chunk(len(methods), dim=1)
        parts = [self._entries(method, share) for method, share in zip(methods, shares, strict=True)]
        entries = merged(parts, partial(torch.cat, dim=1)) if len(parts) > 1 else parts[0]
        return entries if methods[0].entry_names or len(entries) > 1 else entries["leads"]

    def _entries(self, method: Any, features: Tensor) -> Entries:
        if not isinstance(method, Ensemble):
            return {"leads": method.leads(features[:, 0])[:, None] / self.lead_scale}
        networks: Any = method.networks
        run = getattr(networks, "entries", networks)
        side_by_side = as_entries(run(features.flatten(1, 2)))
        entries = for_signals(lambda values: values.unflatten(1, (features.shape[1], -1)), side_by_side)
        if method is not self.methods[0]:  # The twin has scales of its own.
            entries["leads"] = entries["leads"] * method.lead_scale / self.lead_scale
        return entries

    def criterion(self, outputs: Any, batch: Batch) -> Tensor:
        """Return the loss of the outputs for a batch, where its mask is true."""
        return F.mse_loss(outputs * batch.mask, batch.targets * batch.mask)

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1:
            raise InputError("One patient's fit is too small to share among devices. Use devices=1.")
        device = self.trainer.strategy.root_device
        if device.type == "mps" and self.solver != "gradient":
            raise InputError("Apple's GPUs lack float64, which this solver needs. Use accelerator='cpu'.")
        if stage == "fit":
            self.pending.device = str(device)
        if self.data.simultaneous:
            self.lead_scale = self.examples.lead_scale().to(device)
            self.limb_map = self.pipeline.limb_map.detach().to(device)  # A Buffer would enter checkpoints.

    def log_training(self, loss: Tensor) -> None:
        """Log `train_loss` once for each epoch. Calling `log` at every step would slow the training."""
        if (trainer := self._trainer) is not None:  # A step may be tried without one.
            self._unlogged.append(loss.detach())
            if trainer.is_last_batch or trainer.global_step + 1 >= self.planned_steps:
                self.log_pending_losses()

    def log_pending_losses(self) -> None:
        if self._unlogged:
            self.log_each(len(self._unlogged), train_loss=torch.stack(self._unlogged).mean())
            self._unlogged.clear()

    def log_each(self, weight: int = 1, /, **values: Tensor | float) -> None:
        """Log the mean of each epoch. Lightning waits for the device to read what is marked for a bar."""
        has_bar = self.trainer.progress_bar_callback is not None
        self.log_dict(values, prog_bar=has_bar, on_step=False, on_epoch=True, batch_size=weight)

    def log_evidence(self, values: dict[str, float]) -> None:
        """Log each network's hyperparameters. `log` keeps an object for each name, which would be slow."""
        self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in values.items()})
        for logger in self.loggers:
            logger.log_metrics(values, self.global_step - 1)

    def validation_step(self, batch: Batch, index: int) -> None:
        self.log_validation(self._in_pieces(batch.features), batch)

    def _in_pieces(self, features: Tensor) -> Tensor | Entries:
        """Return `forward`, run on overlapping pieces that cuDNN's recurrent layers accept."""
        if (samples := features.shape[-1]) <= _LONGEST_PIECE:
            return self(features)
        past, ahead = self.pipeline.method.past, max(self.pipeline.method.ahead, 0)
        step, pieces = _LONGEST_PIECE - past - ahead, []
        for first in range(0, samples, step):
            context = min(first, past)
            outputs = as_entries(self(features[..., first - context : first + step + ahead]))
            pieces.append(for_signals(itemgetter((..., slice(context, context + step))), outputs))
        entries = merged(pieces, partial(torch.cat, dim=-1))
        return entries if self.pipeline.method.entry_names else entries["leads"]

    def log_validation(self, outputs: Tensor | Entries, batch: Batch) -> None:
        """Log `val_loss` and `val_r` over the held-back samples of all the networks, laid end to end."""
        crop, network, sample = batch.mask[:, :, 0].nonzero(as_tuple=True)  # A GPU is waited for once.

        def held_back(values: Tensor) -> Tensor:
            return values.movedim(2, 0)[:, crop, network, sample][None, None]

        entries = as_entries(outputs)
        signals = {name: held_back(own).float() for name, own in entries.items() if name != "loss"}
        joined = Batch(*map(held_back, batch))
        joined = joined._replace(targets=joined.targets.float())
        with torch.autocast(self.device.type, enabled=False):
            leads = self.limb_map @ (signals["leads"][0, 0] * self.lead_scale)
            pairs = torch.stack([leads, joined.targets[0, 0]])[:, self.data.scored_rows]
            r = F.cosine_similarity(*(pairs - pairs.mean(dim=-1, keepdim=True))).mean()
        loss = self.criterion(signals if isinstance(outputs, dict) else signals["leads"], joined)
        self.log_each(val_loss=loss, val_r=r)

    def test_step(self, read: Callable[[], Recording], index: int) -> None:
        """Log the scores of `ecg2ecg.evaluate` on one recording. Lightning averages them over several."""
        with torch.autocast(self.device.type, enabled=False):
            scores = evaluate(self._present_model(index), read())
        names = {"r": "correlation", "rmse_uv": "rmse_uv", "amplitude_ratio": "amplitude_ratio"}
        self.log_dict({f"test_{key}": getattr(scores, name) for key, name in names.items()}, batch_size=1)

    def predict_step(self, read: Callable[[], Recording], index: int) -> Tensor:
        """Return one recording's synthesized ECG: `(leads, samples)` in mV, at that recording's rate."""
        with torch.autocast(self.device.type, enabled=False):
            return torch.from_numpy(self._present_model(index).synthesize(read()).signals)

    def _present_model(self, index: int) -> Model:
        if index == 0:
            with torch.inference_mode(False):  # Refining a model takes gradients.
                self._model = self.to_model()
        return self._model

    @property
    def planned_steps(self) -> int:
        """The Trainer's `max_steps` or `max_epochs`, or else the model's own number."""
        if self.trainer.max_epochs not in _UNSET_EPOCHS:
            return int(self.trainer.estimated_stepping_batches)
        return self.trainer.max_steps if self.trainer.max_steps >= 0 else self.default_steps

    def on_before_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        is_pair = type(batch) in (list, tuple) and isinstance(batch[0], Tensor)
        return self.batch_of(*batch) if is_pair else batch

    def batch_of(self, features: Tensor, targets: Tensor) -> Batch:
        """Turn the crops of a user's own loader into a `Batch`."""
        raise InputError(
            f"model={self.settings.model.name} is not trained by gradient, so it takes no loader of pairs. "
            "Give the Trainer the PatientData itself."
        )

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        # Counted here, as a subclass may replace the step and its hooks, and `lr_find` the callbacks.
        self.batches_done += self.trainer.training
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def configure_callbacks(self) -> list[Callback]:
        return [_StepLimit()]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["ecg2ecg"] = {
            "settings": storable_settings(self.settings),
            "learned": [asdict(span) for span in self.pending.learned],
            "data": self.data.digest,
            "hyperparameters": self.pending.hyperparameters,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.pending.hyperparameters = checkpoint.get("ecg2ecg", {}).get("hyperparameters")

    @classmethod
    def class_for(cls, settings: FitSettings) -> type["PatientModule"]:
        """Return the class that trains a model with these settings."""
        return cls

    @classmethod
    def load_from_checkpoint(
        cls, checkpoint_path: Any, *arguments: Any, data: PatientData | None = None, **keywords: Any
    ) -> "PatientModule":
        """Return the module of a checkpoint, on the `data` that it was trained on.

        Args:
            keywords: Lightning's own, those of a subclass's constructor, and settings that are to replace the
                checkpoint's. An object that was given as a setting must be given again.
        """
        stored = torch.load(checkpoint_path, map_location="cpu", weights_only=True).get("ecg2ecg")
        if hasattr(checkpoint_path, "seek"):
            checkpoint_path.seek(0)
        if stored is None:
            raise InputError(
                f"{checkpoint_path} holds no settings of ecg2ecg. Build the module as it was with "
                "lightning_module, and give the file to your Trainer as ckpt_path."
            )
        if getattr(data, "digest", None) != stored["data"]:
            raise InputError(
                "Give the PatientData that the checkpoint was trained on, as data=: it fixes the front end. "
                "Other data can then go to trainer.test or trainer.predict."
            )
        own = {"map_location", "hparams_file", "strict", "weights_only", *parameters(cls)}
        changes = {key: keywords.pop(key) for key in [*keywords] if key not in own}
        settings = restored_settings(stored["settings"], changes)
        load = super(PatientModule, cls.class_for(settings)).load_from_checkpoint
        module = load(checkpoint_path, *arguments, data=data, settings=settings, **keywords)
        module.pending.learned = [LearnedSpan.from_dict(span) for span in stored["learned"]]
        return module

    def get_extra_state(self) -> Tensor:
        return torch.tensor(self.batches_done)

    def set_extra_state(self, state: Tensor) -> None:
        self.batches_done = int(state)

    def to_model(self) -> Model:
        """Return the model of the present weights, with its verdict, band and flags. Training may go on."""
        if not self.batches_done:
            raise InputError("The module has not been trained. Call trainer.fit(module, data) first.")
        return assess(self.pending).model


class _StepLimit(Callback):
    """Ends a module's training after its planned steps. As a callback, it outlasts a subclass's own hooks."""

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.global_step and not module.batches_done:
            raise InputError(
                f"This Trainer has already taken {trainer.global_step} steps with another module, and "
                "Lightning would count on from there. Make a new Trainer for each fit."
            )

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        steps = getattr(module.settings.model, "steps", None)
        if steps and steps < module.planned_steps:
            warn(f"The Trainer's limit of {module.planned_steps} steps replaces model.steps={steps}.")

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        # Unlike `max_steps` alone, this has the last weights validated, even within an epoch.
        trainer.should_stop |= trainer.global_step >= module.planned_steps

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        module.log_pending_losses()  # Some are left if a callback, such as `max_time`, cut the epoch short.
