"""From composed settings to typed ones. No DictConfig goes further."""

from collections.abc import Mapping
from typing import Any, TypeVar

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from torch import nn

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.methods.network import NetworkOptions, checked_class, constructor_arguments
from ecg2ecg.methods.options import Options
from ecg2ecg.settings.build import Part, factory
from ecg2ecg.settings.completion import network_keys, schema
from ecg2ecg.settings.schema import FrontEndOptions, Recipe, named_cards
from ecg2ecg.user_code import check_arguments, find

_Schema = TypeVar("_Schema")
_READ = (
    "seed",
    "model",
    "frontend",
    "trainer",
    "split",
    "loss",
    "optimizer",
    "scheduler",
    "callbacks",
    "logger",
)
_READ_BY_SWEEPS = ("data", "electrodes")


def recipe_from(config: DictConfig, network: type[nn.Module] | None = None) -> Recipe:
    """Check every setting. `network` stands in for the class that `model._target_` names."""
    read = {*_READ, *(_READ_BY_SWEEPS if all(key in config for key in _READ_BY_SWEEPS) else ())}
    if idle := [str(key) for key in config if key not in read]:
        raise InputError(f"There is no setting {idle[0]}, so nothing would read it. Leave it out.")
    seed = OmegaConf.select(config, "seed", throw_on_resolution_failure=False)
    if type(seed) is not int or not 0 <= seed < 2**63:
        raise InputError(f"seed is {seed!r}. Choose a whole number, 0 or more.")
    options = (
        _network_options(config, network)
        if "_target_" in config.model
        else typed(config, "model", schema(config))
    )
    parts = {group: plain(config, group) for group in ("loss", "optimizer", "scheduler")}
    if options.solver != "gradient":
        if extra := [key for key in parts.pop("optimizer") or {} if key != "_target_"]:
            raise InputError(
                f"There is no setting optimizer.{extra[0]}. This optimizer's keys are the model's."
            )
    elif not (parts["loss"] and parts["optimizer"]):
        raise InputError("Training by gradient needs a loss and an optimizer. Write each as key=value.")
    for group, part in parts.items():
        if part:
            factory(part, group)
    return Recipe(
        options,
        typed(config, "frontend", FrontEndOptions),
        _trainer_arguments(plain(config, "trainer") or {}),
        seed,
        **parts,
        callbacks=_named_parts(config, "callbacks"),
        logger=_named_parts(config, "logger"),
    )


def split_from(config: DictConfig) -> Split | None:
    if OmegaConf.select(config, "split.unit") == "recordings":
        raise InputError("split=recordings is for sweeps. Here, leave a recording out and `evaluate` on it.")
    return typed(config, "split", Split) if config.get("split") else None


def typed(config: Any, group: str, schema: type[_Schema]) -> _Schema:
    """Check one group against its dataclass, and return an instance of that."""
    try:
        checked: Any = OmegaConf.to_object(
            OmegaConf.merge(OmegaConf.structured(schema), plain(config, group) or {})
        )
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{group}.{error.key} is wrong: {cause}. See docs/commands.md.") from error
    return checked


def resolved(config: DictConfig) -> dict[str, Any]:
    """All the settings, once `recipe_from` has passed them."""
    keys = [key for key in (*_READ, *_READ_BY_SWEEPS) if key in config]
    return {key: config[key] if key == "seed" else plain(config, key) for key in keys}


def plain(config: DictConfig, group: str) -> Any:
    """A group as dicts and lists, with its interpolations resolved. None if there is none."""
    try:
        node = config.get(group)
        return OmegaConf.to_container(node, resolve=True, throw_on_missing=True) if node else None
    except (OmegaConfBaseException, ValueError) as error:
        key = getattr(error, "full_key", None) or group
        raise InputError(f"{key} is wrong: {str(error).splitlines()[0]}. See docs/commands.md.") from error


def _network_options(config: DictConfig, given: type[nn.Module] | None) -> Options:
    arguments = plain(config, "model")
    target = arguments.pop("_target_")
    keys = {"name": "name"} | network_keys(given or checked_class(find(target)))
    own = {name: arguments.pop(key) for name, key in keys.items()} | {"method": "network", "network": target}
    options = typed(OmegaConf.create({"model": own}), "model", NetworkOptions)
    options.arguments, options.given = arguments, given
    constructor_arguments(options)
    return options


def _trainer_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    if (accelerator := arguments.get("accelerator")) not in ("cpu", "gpu", "cuda", "auto"):
        raise InputError(f"trainer.accelerator is {accelerator!r}. Choose cpu, gpu or auto.")
    named_cards(arguments.get("devices"))
    if len(arguments) > 1:
        from lightning import Trainer  # A sweep that sets nothing here never waits for this import.

        check_arguments(Trainer, arguments, "trainer")
    if "callbacks" in arguments or arguments.get("logger"):
        raise InputError("Callbacks and loggers are groups. Write callbacks=early_stopping or logger=csv.")
    return arguments


def _named_parts(config: DictConfig, group: str) -> dict[str, Part]:
    """A file holds one `_target_`, or several, each under a name."""
    node = plain(config, group) or {}
    parts = {"own": node} if "_target_" in node else {name: part for name, part in node.items() if part}
    for name, part in parts.items():
        factory(part if isinstance(part, Mapping) else {}, f"{group}.{name}")
    return parts
