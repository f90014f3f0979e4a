"""The keys under `model`. A key added later needs a default, so that older model files load."""

from dataclasses import dataclass
from typing import ClassVar

from ecg2ecg.errors import InputError


@dataclass
class Options:
    """What every model has. `solver` is what trains a model with these keys."""

    solver: ClassVar[str] = "closed_form"

    name: str
    method: str

    def __post_init__(self) -> None:
        """Each subclass checks its own keys."""

    def require(self, key: str, low: float, high: float) -> None:
        value = getattr(self, key)
        if value is not None and not low <= value <= high:
            raise InputError(f"model.{key} is {value}. Choose a value from {low:g} to {high:g}.")


@dataclass(kw_only=True)
class GradientOptions(Options):
    """`learning_rate` and `weight_decay` are the optimizer's. None leaves it its own default.

    Without `steps`, the length of the signal decides.
    """

    solver = "gradient"

    steps: int | None = None
    batch_size: int = 8
    learning_rate: float | None = 0.01
    weight_decay: float | None = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("steps", 1, 1_000_000)
        self.require("batch_size", 1, 4096)
        self.require("learning_rate", 1e-6, 1)
        self.require("weight_decay", 0, 10)
