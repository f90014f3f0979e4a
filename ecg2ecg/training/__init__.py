"""Training on Lightning. `PatientData` and `lightning_module` are public: see docs/own-model.md.

They are imported when first used, as a sweep reads its settings here without paying for Lightning.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecg2ecg.training.data import PatientData
    from ecg2ecg.training.fitting import lightning_module

__all__ = ["PatientData", "lightning_module"]
_HOMES = {"PatientData": "data", "lightning_module": "fitting"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
