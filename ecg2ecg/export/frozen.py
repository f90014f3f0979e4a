"""What every export begins with: a copy of the model in which nothing is left to learn."""

import copy

from ecg2ecg.errors import InputError, warn
from ecg2ecg.model.model import Model
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration

_MAX_RATE = 20_000


def frozen_copy(model: Model, rate: float) -> Model:
    """Return a copy whose rotations are plain matrices. Refuse a model or a rate that cannot be exported."""
    if model.family == "beatwise":
        raise InputError(
            f"model={model.name} works beat by beat, which neither the ONNX graph nor the C does. "
            "Export a tcn, TDNN or Wiener model."
        )
    if not 0 < rate <= _MAX_RATE:
        raise InputError(f"Cannot export for {rate:g} Hz. Give a --rate from 100 to {_MAX_RATE}.")
    model.synthesizer.pipeline.check_rate(rate)
    if model.verdict == "poor":
        warn(f"This model's verdict is poor. {model.advice}")
    frozen = copy.deepcopy(model)
    method = frozen.synthesizer.cpu().requires_grad_(False).pipeline.method
    # ONNX has no matrix exponential, and a device should not rebuild a rotation at each call.
    for name, module in list(method.named_modules()):
        if isinstance(module, PCA):
            module.freeze()
        elif isinstance(module, Registration):
            method.set_submodule(name, module.frozen())
    return frozen
