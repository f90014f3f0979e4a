"""Synthesize the surface ECG from intracardiac electrograms, and know how far to trust it.

The names in `__all__` are the whole public interface. Each is imported when it is first used, as
torch and Lightning take seconds to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from ecg2ecg.dsp.alignment import align as align
    from ecg2ecg.errors import InputError as InputError
    from ecg2ecg.errors import InputWarning as InputWarning
    from ecg2ecg.evaluation.scores import evaluate as evaluate
    from ecg2ecg.follow_up.reviewing import review as review
    from ecg2ecg.io import emulate as emulate
    from ecg2ecg.io import read as read
    from ecg2ecg.io import write as write
    from ecg2ecg.model.model import Model as Model
    from ecg2ecg.model.model import load as load
    from ecg2ecg.recording import Recording as Recording
    from ecg2ecg.simulation import simulate as simulate
    from ecg2ecg.training.fitting import fit as fit
    from ecg2ecg.vcg import vectorcardiogram as vectorcardiogram

_HOMES = {
    "dsp.alignment": ("align",),
    "errors": ("InputError", "InputWarning"),
    "evaluation.scores": ("evaluate",),
    "follow_up.reviewing": ("review",),
    "io": ("emulate", "read", "write"),
    "model.model": ("Model", "load"),
    "recording": ("Recording",),
    "simulation": ("simulate",),
    "training.fitting": ("fit",),
    "vcg": ("vectorcardiogram",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
