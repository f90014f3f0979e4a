"""How to fit: the typed form of the configuration."""

from dataclasses import dataclass

import torch

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Options
from ecg2ecg.model.pipeline import USABLE_BAND, Blueprint, Pipeline, check_lowest_rate
from ecg2ecg.nn.frontends import FRONT_ENDS, RATE

_MIN_GAP_S = 0.5


@dataclass
class FrontEndOptions:
    """The keys of a YAML file in conf/frontend. The bandwidth is cut to what the recording's rate holds."""

    name: str
    bandwidth_hz: float

    def __post_init__(self) -> None:
        if self.name not in FRONT_ENDS:
            raise InputError(f"There is no front end {self.name!r}. Choose among: {', '.join(FRONT_ENDS)}.")
        highest = 60 if self.name == "lowpass" else 230
        if not 20 <= self.bandwidth_hz <= highest:
            raise InputError(
                f"frontend.bandwidth_hz is {self.bandwidth_hz:g}. Choose a value from 20 to {highest}."
            )


@dataclass
class TrainerOptions:
    """The keys of a YAML file in conf/trainer."""

    accelerator: str

    def __post_init__(self) -> None:
        if self.accelerator not in ("cpu", "gpu", "auto"):
            raise InputError(f"trainer.accelerator is {self.accelerator!r}. Choose cpu, gpu or auto.")


@dataclass(frozen=True)
class Recipe:
    model: Options
    frontend: FrontEndOptions
    trainer: TrainerOptions
    seed: int

    def blueprint(self, inputs: list[str], targets: list[str], rate: float) -> Blueprint:
        check_lowest_rate(rate)
        bandwidth_hz = min(self.frontend.bandwidth_hz, USABLE_BAND * rate)
        return Blueprint(tuple(inputs), tuple(targets), self.frontend.name, bandwidth_hz, self.model)

    def receptive_s(self) -> float:
        """The gap to leave between a span that is fitted and one that is scored: the method's whole reach."""
        with torch.random.fork_rng(devices=[]):
            method = Pipeline(self.blueprint(["input"], ["target"], 1000)).method
        return max((method.past + 1 + method.ahead) / RATE, _MIN_GAP_S)
