"""A fit that is yet to be trained, whether by a Trainer or together with others."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.methods.network import Network
from ecg2ecg.methods.parts.ensemble import Ensemble
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.torch_state import building, generator, single_precision
from ecg2ecg.training.data import TrainingSignal
from ecg2ecg.training.data.holdout import by_validation, early_and_late, into_blocks
from ecg2ecg.training.warm_start import check_start, earlier_leads

NO_LIMIT = 1e30  # for a clamp that never acts. C has no literal for infinity.


class PendingFit:
    """Holds a method at its starting weights, with the signal that it learns and the signal that judges it.

    It is judged on signal that the judged network never learns. An ensemble holds back a block from
    each member. Any other method learns all the signal, beside a twin that holds back the last 30 %.
    With a validation recording, nothing else is held back, and there is no twin.

    Attributes:
        methods: The method, and then its twin if it has one.
        train_sets: What each of those learns from.
        division: What each judged network learns, and what is held back from it.
        masks: `(networks, samples)`: what each member, or the method and then its twin, may learn.
        learned: The spans that it learns from, and those that the model of a warm start learned.
        device, logged: Where it was trained, and the last value of all that was logged meanwhile.
    """

    @single_precision()
    def __init__(self, data: TrainingSignal, settings: FitSettings, init: Model | None = None) -> None:
        if init:
            check_start(init, data, settings)
        self.data, self.settings, self.device = data, settings, "cpu"
        self.learned = [*data.learned, *(init.assessment.learned_spans if init else ())]
        self.logged: dict[str, float] = {}
        self.hyperparameters: dict[str, dict[str, float]] | None = None  # as in an `Assessment`
        blueprint = settings.blueprint(list(data.inputs), list(data.targets), data.egm.rate)
        seeded = generator(settings.seed)
        with building(settings.seed, seeded):
            self.pipeline = Pipeline(blueprint)
        self.examples = examples = data.examples(self.pipeline)
        method = self.pipeline.method
        if method.needs_simultaneous_ecg and not data.simultaneous:
            raise InputError(f"model={settings.model.name} needs a simultaneous ECG. Use model=event_nlms.")
        self.methods: list[Any] = [method]
        self.train_sets = [examples]
        members = method.options.members if isinstance(method, Ensemble) else 1
        if data.validation_start is not None:
            self.division = by_validation(examples, members)
            self.train_sets = [replace(examples, usable=self.division.learned[0])]
        elif members > 1:
            self.division = into_blocks(examples, method, members, data.patients)
        else:
            self.division = early_and_late(examples, method, data.patients)
            if data.simultaneous:
                self.methods.append(deepcopy(method))
                self.train_sets.append(replace(examples, usable=self.division.learned[0]))
        usable = [train_set.usable for train_set in self.train_sets]
        self.masks = self.division.learned if members > 1 else torch.stack(usable)
        if settings.model.solver != "closed_form":  # For a closed form, preparing is the whole training.
            with building(settings.seed, seeded):
                self._set_starting_weights(init)

    def _set_starting_weights(self, init: Model | None) -> None:
        shares = self.masks.chunk(len(self.methods))
        for method, train_set, masks in zip(self.methods, self.train_sets, shares, strict=True):
            method.prepare(train_set)
            if self.settings.preset and isinstance(method, Ensemble):
                method.feature_limit.fill_(NO_LIMIT)
            if isinstance(method, Network):
                method.initialize(train_set, masks)
            if init:
                leads = earlier_leads(init, self.data.targets)
                method.start_from(init.synthesizer.pipeline.method, leads, train_set)

    def scaled(self, features: Tensor, network: int) -> Tensor:
        """Return the front end's features as that network of a batch is to get them."""
        return self.methods[network % len(self.methods)].scaled(features)

    @property
    def network_names(self) -> list[str]:
        """The members of an ensemble, or else the lead or the axis of each time-delay network."""
        method = self.methods[0]
        if isinstance(method, Ensemble):
            return [f"member{number + 1}" for number in range(method.options.members)]
        axes = [f"PC{axis + 1}" for axis in range(method.bases.outputs)]
        return axes if method.options.indirect else list(self.data.targets)

    def note_evidence(self, values: dict[str, list[float]]) -> dict[str, float]:
        """Keep the `alpha`, `beta` and `gamma` of each network, of which a twin's may come last.

        Returns all the `values` under the names to log, such as `gamma/II`.
        """
        named = {key: dict(zip(self.network_names, own, strict=False)) for key, own in values.items()}
        self.hyperparameters = {key: named[key] for key in ("alpha", "beta", "gamma")}
        return {f"{key}/{network}": value for key in named for network, value in named[key].items()}
