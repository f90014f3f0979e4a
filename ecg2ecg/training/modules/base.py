"""What every LightningModule shares: its networks, its validation, its limits, and the way to a Model."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import follows_from
from ecg2ecg.methods.method import Method
from ecg2ecg.methods.parts.ensemble import Ensemble
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.settings.schema import Recipe
from ecg2ecg.torch_state import building, single_precision
from ecg2ecg.training.assessment import Fit, Trained, assess
from ecg2ecg.training.data import PatientData, loader
from ecg2ecg.training.data.crops import Batch
from ecg2ecg.training.data.holdout import early_and_late, into_blocks, with_context

_UNSET_EPOCHS = (None, -1, 1000)  # Lightning puts the last in place of the first.


class PatientModule(LightningModule):
    """Trains one method on one patient, and logs `train_loss`, `val_loss` and `val_r`.

    Validation is on signal that the judged network never learns. An ensemble holds back a block from
    each member. Any other method learns all the signal, beside a twin that holds back the last 30 %.

    Only these are submodules. The front end is fixed by the data, so it stays on the CPU in float32.
    """

    own_steps = 1  # the most that it takes, where the Trainer sets no limit
    trained_on = "cpu"

    def __init__(self, data: PatientData, recipe: Recipe, init: Model | None = None) -> None:
        super().__init__()
        self.data, self.recipe, self.batches_done = data, recipe, 0
        blueprint = recipe.blueprint(list(data.inputs), list(data.targets), data.egm.rate)
        with building(recipe.seed):
            pipeline = Pipeline(blueprint)
            method, examples = pipeline.method, data.examples(pipeline)
            if method.needs_simultaneous_ecg and not data.simultaneous:
                raise InputError(f"model={recipe.model.name} needs a simultaneous ECG. Use model=event_nlms.")
            self.methods, self.lessons = nn.ModuleList([method]), [examples]
            if isinstance(method, Ensemble):
                self.division = into_blocks(examples, method, method.options.members)
            else:
                self.division = early_and_late(examples, method)
                if data.simultaneous:
                    self.methods.append(deepcopy(method))
                    self.lessons.append(replace(examples, usable=self.division.learned[0]))
            self.examples, self._pipelines = examples, [pipeline]  # In a list, torch does not adopt it.
            self.prepare(init.synthesizer.pipeline.method if init else None)
        self.scored = [row for row, lead in enumerate(data.targets) if not follows_from(data.inputs, lead)]
        data.latest_module = self

    def prepare(self, earlier: Method | None) -> None:
        """Give the networks their scales and their starting weights."""
        for method, lesson in zip(self.students, self.lessons, strict=True):
            method.prepare(lesson)
            if earlier:
                method.start_from(earlier)

    @property
    def pipeline(self) -> Pipeline:
        return self._pipelines[0]

    @property
    def students(self) -> list[Any]:
        """The method, and then its twin if it has one."""
        return list(self.methods)

    def training_loader(self) -> DataLoader:
        raise NotImplementedError

    def validation_loader(self) -> DataLoader | list:
        samples, held_back = with_context(self.division.held_back, self.students[-1])
        signals = self.examples.inputs.features, self.examples.ecg / self.examples.lead_scale()
        features, targets = (values[:, samples].transpose(0, 1)[None] for values in signals)
        batch = Batch(features, targets, held_back[None, :, None])
        return loader(lambda _: batch, range(1))

    def held_back_leads(self, batch: Any) -> Tensor:
        """What the judged networks make of a validation batch, shaped and scaled like its targets."""
        return self.students[-1].leads(batch.features[0])[None] / self.lead_scale

    def criterion(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return F.mse_loss(outputs, targets)

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1:
            raise InputError("One patient's fit is too small to share among devices. Use devices=1.")
        device = self.trainer.strategy.root_device
        self.trained_on = str(device)
        if self.data.simultaneous:
            self.lead_scale = self.examples.lead_scale().to(device)
            self.limb_map = self.pipeline.limb_map.to(device)

    def validation_step(self, batch: Any, index: int) -> None:
        held = batch.mask[0, :, 0]
        outputs, targets = (
            values[0].transpose(0, 1)[:, held].float()
            for values in (self.held_back_leads(batch), batch.targets)
        )
        with torch.autocast(self.device.type, enabled=False):
            pairs = torch.stack([self.limb_map @ (outputs * self.lead_scale), targets])[:, self.scored]
            r = F.cosine_similarity(*(pairs - pairs.mean(dim=-1, keepdim=True))).mean()
        self.log("val_loss", self.criterion(outputs[None], targets[None]), prog_bar=True, batch_size=1)
        self.log("val_r", r, prog_bar=True, batch_size=1)

    @property
    def planned_steps(self) -> int:
        """The Trainer's `max_steps` or `max_epochs`, or else the model's own number."""
        if self.trainer.max_epochs not in _UNSET_EPOCHS:
            return int(self.trainer.estimated_stepping_batches)
        return self.trainer.max_steps if self.trainer.max_steps >= 0 else self.own_steps

    def on_train_start(self) -> None:
        steps = getattr(self.recipe.model, "steps", None)
        if steps and steps < self.planned_steps:
            warn(f"The Trainer's limit of {self.planned_steps} steps replaces model.steps={steps}.")

    def on_train_batch_end(self, outputs: Any, batch: Any, index: int) -> None:
        # Unlike `max_steps` alone, this has the last weights validated, even within an epoch.
        self.trainer.should_stop |= self.global_step >= self.planned_steps

    def get_extra_state(self) -> Tensor:
        return torch.tensor(self.batches_done)

    def set_extra_state(self, state: Tensor) -> None:
        self.batches_done = int(state)

    def to_model(self) -> Model:
        """The model of the present weights, with its verdict, band and flags. Training may go on after."""
        return self.assessed().model

    @single_precision()
    def assessed(self) -> Fit:
        if not self.batches_done:
            raise InputError("The module has not been trained. Call trainer.fit(module, data) first.")
        pipelines = []
        for method, lesson in zip(self.students, self.lessons, strict=True):
            pipeline = deepcopy(self.pipeline, {id(self.pipeline.method): deepcopy(method).cpu().float()})
            pipeline.eval().zero_grad()
            pipeline.method.finish(lesson)
            pipelines.append(pipeline)
        trained = Trained(pipelines[0], pipelines[-1], self.division.held_back)
        return assess(trained, self.examples, self.data)._replace(device=self.trained_on)
