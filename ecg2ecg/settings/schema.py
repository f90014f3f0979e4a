"""How to fit: the typed form of the configuration."""

import re
from dataclasses import dataclass, field
from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.methods.method import Method
from ecg2ecg.methods.options import Options
from ecg2ecg.model.pipeline import USABLE_BAND, Blueprint, Pipeline, check_lowest_rate
from ecg2ecg.nn.frontends import FRONT_ENDS, RATE
from ecg2ecg.settings.build import Part
from ecg2ecg.torch_state import building

MIN_GAP = RATE // 2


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


@dataclass(frozen=True)
class Recipe:
    """From the command line it holds plain values alone, so it can be pickled and its repr names a fit.

    Attributes:
        trainer: Arguments of Lightning's Trainer, or a Trainer.
        loss, optimizer, scheduler: For training by gradient, and else None.
    """

    model: Options
    frontend: FrontEndOptions
    trainer: Any
    seed: int
    loss: Part = None
    optimizer: Part = None
    scheduler: Part = None
    callbacks: dict[str, Part] = field(default_factory=dict)
    logger: dict[str, Part] = field(default_factory=dict)
    split: Split | None = None

    def blueprint(self, inputs: list[str], targets: list[str], rate: float) -> Blueprint:
        check_lowest_rate(rate)
        bandwidth_hz = min(self.frontend.bandwidth_hz, USABLE_BAND * rate)
        return Blueprint(tuple(inputs), tuple(targets), self.frontend.name, bandwidth_hz, self.model)

    def specimen(self) -> Method:
        """An untrained method for two inputs and two leads. It tells the `family` and the reach."""
        with building():
            return Pipeline(self.blueprint(["a", "b"], ["c", "d"], 1000)).method

    def receptive_s(self) -> float:
        """The gap to leave between a span that is fitted and one that is scored: the method's whole reach."""
        method = self.specimen()
        return max(method.past + 1 + method.ahead, MIN_GAP) / RATE


def named_cards(devices: Any) -> list[int]:
    """The cards that Lightning's `devices` names. A count of one names none."""
    if devices in (None, "auto", 1, "1"):
        return []
    cards = (
        [int(card) for card in re.findall(r"\d+", devices)]
        if "," in str(devices) and isinstance(devices, str)
        else devices
    )
    if not (
        isinstance(cards, list | tuple) and cards and all(type(card) is int and card >= 0 for card in cards)
    ):
        raise InputError(f"trainer.devices is {devices}. A fit runs on one device: choose a card as in [0].")
    return list(cards)
