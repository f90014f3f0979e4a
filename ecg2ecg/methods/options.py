"""The keys under `model`. A key added later needs a default, so that older model files load."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from ecg2ecg.errors import InputError


def training_key(default: Any) -> Any:
    """Return the field of a key that says how a model is trained, so that a warm start may change it."""
    return field(default=default, metadata={"training": True})


@dataclass
class Options:
    """The keys that every model has. `solver` is what trains a model with these keys."""

    solver: ClassVar[str] = "closed_form"

    name: str
    method: str

    def __post_init__(self) -> None:
        """Check the keys. Each subclass checks its own."""

    @classmethod
    def training_keys(cls) -> list[str]:
        return [key.name for key in fields(cls) if key.metadata.get("training")]

    def require(self, key: str, low: float, high: float) -> None:
        value = getattr(self, key)
        if value is not None and not low <= value <= high:
            raise InputError(f"model.{key} is {value}. Choose a value from {low:g} to {high:g}.")


@dataclass(kw_only=True)
class GradientOptions(Options):
    """The keys of training by gradient.

    Without `steps`, the length of the signal decides. Without `crop_s`, a crop is a network's window, or 2 s.
    """

    solver = "gradient"

    steps: int | None = training_key(None)
    batch_size: int = training_key(8)
    crop_s: float | None = training_key(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("steps", 1, 1_000_000)
        self.require("batch_size", 1, 4096)
        self.require("crop_s", 0.05, 60)
