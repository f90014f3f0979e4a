"""One whole fit: the data, a module on it, a Trainer, and the model that comes out."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from lightning import Callback, Trainer
from torch import nn

from ecg2ecg.busy_machine import sharing_cores
from ecg2ecg.errors import InputError
from ecg2ecg.io.implant import Description
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording
from ecg2ecg.settings.keywords import settings_from_keywords
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.training.assessment import Fit
from ecg2ecg.training.checkpoints import Unfinished
from ecg2ecg.training.data import PatientData, Recordings
from ecg2ecg.training.modules.base import PatientModule
from ecg2ecg.training.modules.closed_form import ClosedForm
from ecg2ecg.training.modules.gradient import GradientModule
from ecg2ecg.training.modules.levenberg_marquardt import LevenbergMarquardt
from ecg2ecg.training.trainer import Progress, Reporter, train
from ecg2ecg.user_code import find, is_dotted, name_of, parameters

_MODULES = {kind.solver: kind for kind in (ClosedForm, LevenbergMarquardt, GradientModule)}


def fit(
    recording: Recordings,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    *,
    model: str | type[nn.Module] | None = None,
    frontend: str | None = None,
    bandwidth_hz: float | None = None,
    trainer: str | Mapping[str, Any] | Trainer = "auto",
    seed: int = 0,
    ecg: Recording | Literal["generic"] | None = None,
    implant: Description | None = None,
    init: Model | None = None,
    ckpt_path: str | PathLike[str] | None = None,
    patients: Sequence[str] | None = None,
    **options: Any,
) -> Model:
    """Learn one patient's map from the `inputs` to the `targets`.

    Args:
        recording: One, or a list.
        inputs: By default, the usable intracardiac channels.
        targets: By default, the surface leads that are not inputs.
        model: `"tcn"` by default. Another model's name, a network's class, or its `"module.Class"`.
        frontend: `lowpass`, `wideband` or `raw`. By default, the model's own.
        bandwidth_hz: Lower it to use the model on recordings at a lower rate.
        trainer: `"auto"`, `"cpu"` or `"gpu"`; a dict of arguments for Lightning's Trainer; or a Trainer.
        ecg: For `event_nlms`, an ECG that was recorded at another time, or `"generic"`.
        implant: The description of a device, as a path or a dict, to fit for the signal that it stores.
        init: A model to go on from. Its channels and its network are then the defaults.
        ckpt_path: A Lightning checkpoint of the same fit, to resume.
        patients: The patient of each recording, if they are several. The verdict is then for a new one.
        options: The model's keys, such as `k=8` or `hidden=20`; `band`; and `loss`, `optimizer`,
            `scheduler`, `augment`, `module`, `callbacks` and `logger`, as names or as objects.
    """
    chosen: dict = {"model": model, "frontend": frontend, "bandwidth_hz": bandwidth_hz, "trainer": trainer}
    data: dict[str, Any] = {"implant": implant, "patients": patients}
    # These two arguments are younger than some networks whose constructors have their names.
    network = find(model) if isinstance(model, str) and is_dotted(model) else model
    for name in data.keys() & parameters(network, skip=2) if isinstance(network, type) else ():
        if data[name] is not None:
            options[name] = data.pop(name)
    settings = settings_from_keywords(init, seed=seed, **chosen | options)
    return fit_model(
        recording, settings, inputs=inputs, targets=targets, ecg=ecg, init=init, ckpt_path=ckpt_path, **data
    ).model


def lightning_module(
    data: PatientData,
    model: str | type[nn.Module] | None = None,
    *,
    init: Model | None = None,
    **settings: Any,
) -> PatientModule:
    """Return a LightningModule for `trainer.fit(module, data)`. `module.to_model()` then gives the Model.

    Args:
        model, init, settings: As for `ecg2ecg.fit`, but for what is the Trainer's to do.
    """
    if misplaced := sorted(settings.keys() & {"trainer", "callbacks", "logger"}):
        raise InputError(f"A module takes no {misplaced[0]}. Give that to your own Trainer.")
    return build_module(data, settings_from_keywords(init, model=model, **settings), init)


@sharing_cores()
def fit_model(
    recording: Recordings,
    settings: FitSettings,
    *,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    init: Model | None = None,
    folder: Path = Path(),
    logs: Path | None = None,
    progress: Progress | None = None,
    ckpt_path: str | PathLike[str] | None = None,
    resumable: bool = False,
    logged: dict[str, float] | None = None,
    **data: Any,
) -> Fit:
    """Do one fit. Python's `fit`, the command and every job of a sweep come here.

    Args:
        folder: Where checkpoints go, and also the logs, unless they go to `logs`.
        resumable: Keep a checkpoint in `folder` while it runs, and go on from one that an interruption left.
        logged: It is given the last value of all that the module and the callbacks logged.
        data: Other arguments of `PatientData`.
    """
    if init:
        inputs, targets = (
            init.inputs if inputs is None else inputs,
            init.targets if targets is None else targets,
        )
    module = build_module(PatientData(recording, inputs, targets, **data), settings, init)
    callbacks: list[Callback] = [Reporter(progress)] if progress else []
    unfinished = Unfinished(module, folder) if resumable else None
    if unfinished:
        callbacks, ckpt_path = [*callbacks, unfinished], unfinished.resume_from()
    try:
        train(
            module,
            folder=folder,
            logs=logs,
            callbacks=callbacks,
            ckpt_path=ckpt_path,
            reads_metrics=logged is not None,
        )
        if logged is not None:
            logged |= {name: float(value) for name, value in module.trainer.callback_metrics.items()}
        return module.assessed()
    except InputError:
        if unfinished:  # The same fit would only fail again.
            unfinished.path.unlink(missing_ok=True)
        raise


def build_module(data: PatientData, settings: FitSettings, init: Model | None = None) -> PatientModule:
    return module_class(settings)(data, settings, init)


def module_class(settings: FitSettings) -> type[PatientModule]:
    own = find(settings.module) if isinstance(settings.module, str) else settings.module
    if own and not issubclass(own, GradientModule):
        raise InputError(
            f"module={name_of(own)} is no subclass of ecg2ecg.training.GradientModule. Make it one."
        )
    return own or _MODULES[settings.model.solver]
