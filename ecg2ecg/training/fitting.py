"""One whole fit: its signal, its training, and the model that comes out.

Importing Lightning takes seconds, so that waits until a fit needs a Trainer.
"""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from torch import nn

from ecg2ecg.busy_machine import sharing_cores
from ecg2ecg.errors import InputError, warn
from ecg2ecg.io.implant import Description
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording
from ecg2ecg.reuse import reused
from ecg2ecg.settings.compat import taken_by_network
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.training.assessment import AssessedFit, assess
from ecg2ecg.training.data import Recordings, TrainingSignal, labelled
from ecg2ecg.training.devices import CardFull, choose_device, insists_on_a_card, on_the_cpu
from ecg2ecg.training.pending import PendingFit
from ecg2ecg.training.solving import needs_trainer, solve
from ecg2ecg.training.warm_start import targets_to_keep
from ecg2ecg.user_code import name_of

if TYPE_CHECKING:
    from lightning import Trainer

training_signal = reused(TrainingSignal)


def fit(
    recording: Recordings,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    *,
    model: str | type[nn.Module] | None = None,
    frontend: str | None = None,
    bandwidth_hz: float | None = None,
    trainer: "str | Mapping[str, Any] | Trainer | None" = None,
    seed: int | None = None,
    ecg: Recording | Literal["generic"] | None = None,
    implant: Description | None = None,
    init: Model | None = None,
    ckpt_path: str | PathLike[str] | None = None,
    patients: Sequence[str] | None = None,
    validation: Recording | None = None,
    config: Mapping[str, Any] | None = None,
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
        trainer: `"auto"` by default, `"cpu"` or `"gpu"`; a dict of arguments for a Trainer; or a Trainer.
        seed: 0 by default.
        ecg: For `event_nlms`, an ECG that was recorded at another time, or `"generic"`.
        implant: The description of a device, as a path or a dict, to fit for the signal that it stores.
        init: A model to go on from. Its channels and its network are then the defaults.
        ckpt_path: A Lightning checkpoint of the same fit, to resume.
        patients: The patient of each recording, if they are several. The verdict is then for a new one.
        validation: A recording on which to validate and judge the model. All of `recording` is then learned.
        config: What Hydra composed from `pkg://ecg2ecg.conf`. The other arguments override it.
        options: The model's keys, such as `k=8` or `hidden=20`; `band`; `preset`; and `loss`, `optimizer`,
            `scheduler`, `augment`, `regularization`, `module`, `callbacks` and `logger`, as names or objects.
    """
    from ecg2ecg.settings.keywords import from_script, settings_from_keywords

    chosen: dict = {"model": model, "frontend": frontend, "bandwidth_hz": bandwidth_hz, "trainer": trainer}
    data: dict = {"implant": implant, "patients": patients, "validation": validation, "config": config}
    for name in data.keys() & taken_by_network(model):
        if data[name] is not None:
            options[name] = data.pop(name)
    if (config := data.pop("config", None)) is not None:
        config, data["folder"] = from_script(config)
        if model and (model if isinstance(model, str) else name_of(model)) != config["model"].get("name"):
            warn(
                "The argument model replaces that of config, and with it config's front end and training. "
                "To keep those, choose the model in Hydra, as in model=my_nets.GRU."
            )
    settings = settings_from_keywords(init, config, seed=seed, **chosen | options)
    return fit_model(
        recording, settings, inputs=inputs, targets=targets, ecg=ecg, init=init, ckpt_path=ckpt_path, **data
    ).model


@sharing_cores()
def fit_model(recording: Recordings, settings: FitSettings, **arguments: Any) -> AssessedFit:
    """Do one fit. Python's `fit` and the command come here, and a sweep does for each fit that runs alone.

    If a card runs out of memory that nobody asked for, the fit is done again on the CPU.
    """
    try:
        return _fit_once(recording, settings, **arguments)
    except CardFull:
        if not isinstance(settings.trainer, dict) or insists_on_a_card(settings):
            raise
    warn("The fit runs on the CPU, as the card ran out of memory. trainer=cpu silences this.")
    return _fit_once(recording, on_the_cpu(settings), **arguments)


def _fit_once(
    recording: Recordings,
    settings: FitSettings,
    *,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    init: Model | None = None,
    folder: Path = Path(),
    logs: Path | None = None,
    progress: Callable[[float], None] | None = None,
    ckpt_path: str | PathLike[str] | None = None,
    resumable: bool = False,
    card: int | None = None,
    with_flags: bool = True,
    **data: Any,
) -> AssessedFit:
    """Do the fit on the device that its settings choose.

    Args:
        folder: Where checkpoints go, and also the logs, unless they go to `logs`.
        progress: It is called with the share of the training that is done.
        resumable: Keep a checkpoint in `folder` while it runs, and go on from one that an interruption left.
        card: The GPU that a sweep has given to this worker.
        with_flags: See `assess`.
        data: Other arguments of `PatientData`.
    """
    if init:
        channels = (source.names for source in labelled(recording).values())
        inputs = init.inputs if inputs is None else inputs
        targets = targets_to_keep(init.targets, *channels) if targets is None else targets
    if not (needs_trainer(settings) or progress or ckpt_path or resumable):
        pending = PendingFit(training_signal(recording, inputs, targets, **data), settings, init)
        solve(pending, choose_device(settings, card))
        return assess(pending, with_flags=with_flags)

    from ecg2ecg.training.checkpoints import Unfinished
    from ecg2ecg.training.modules.gradient import module_class
    from ecg2ecg.training.modules.patient_data import PatientData
    from ecg2ecg.training.trainer import Reporter, train

    module = module_class(settings)(PatientData(recording, inputs, targets, **data), settings, init)
    callbacks: list[Any] = [Reporter(progress)] if progress else []
    unfinished = Unfinished(module, folder) if resumable else None
    if unfinished:
        callbacks, ckpt_path = [*callbacks, unfinished], unfinished.resume_from()
    try:
        train(module, card, folder, logs or folder, callbacks, ckpt_path)
        return assess(module.pending, with_flags=with_flags)
    except InputError:
        if unfinished:  # The same fit would only fail again.
            unfinished.path.unlink(missing_ok=True)
        raise
