"""Training on Lightning. The names in `__all__` are public: see docs/own-model.md.

They are imported when first used, so that a sweep can plan its fits without importing Lightning.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecg2ecg.training.augmentation import Remix
    from ecg2ecg.training.batch import Batch
    from ecg2ecg.training.modules.gradient import GradientModule, lightning_module
    from ecg2ecg.training.modules.patient_data import PatientData

__all__ = ["Batch", "GradientModule", "PatientData", "Remix", "lightning_module"]
_HOMES = {
    "Batch": "batch",
    "GradientModule": "modules.gradient",
    "PatientData": "modules.patient_data",
    "Remix": "augmentation",
    "lightning_module": "modules.gradient",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
