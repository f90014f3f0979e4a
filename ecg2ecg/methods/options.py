"""The keys under `model`. A key added later needs a default, so that older model files load."""

import math
from dataclasses import MISSING, dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

from ecg2ecg.errors import InputError


def between(low: float, high: float, *, default: Any = MISSING) -> Any:
    """Return the field of a key whose value must lie in that range."""
    return field(default=default, metadata={"range": (low, high)})


def training_key(default: Any, *, between: tuple[float, float] = (-math.inf, math.inf)) -> Any:
    """Return the field of a key that says how a model is trained, so that a warm start may change it."""
    return field(default=default, metadata={"range": between, "training": True})


@dataclass
class Options:
    """The keys that every model has. `solver` is what trains a model with these keys."""

    solver: ClassVar[str] = "closed_form"

    name: str
    method: str

    def __post_init__(self) -> None:
        for key in fields(self):
            if "range" in key.metadata and (value := getattr(self, key.name)) is not None:
                check_range(f"model.{key.name}", value, *key.metadata["range"])


@dataclass(kw_only=True)
class GradientOptions(Options):
    """The keys of training by gradient.

    Without `steps`, the length of the signal decides. Without `crop_s`, a crop is a network's window, or 2 s.
    """

    solver = "gradient"

    steps: int | None = training_key(None, between=(1, 1_000_000))
    batch_size: int = training_key(8, between=(1, 4096))
    crop_s: float | None = training_key(None, between=(0.05, 60))


def check_range(key: str, value: Any, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"{key} is {value}. Choose a value from {low:g} to {high:g}.")
