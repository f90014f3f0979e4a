"""From Hydra's config groups and overrides to the settings of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from threading import RLock
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from torch import nn
from yaml import YAMLError

from ecg2ecg.errors import InputError
from ecg2ecg.methods import method_type
from ecg2ecg.settings.completion import ALIASES, Unread, complete_model, schema, unread
from ecg2ecg.user_code import is_dotted, suggestion

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").is_file() else _PACKAGE.parent / "conf"

_OPTIONAL = ("split", "experiment", "scheduler", "callbacks", "logger")
_GRADIENT = {"optimizer": "adamw", "loss": "huber", "scheduler": "warmup_linear"}
_OPEN = ("trainer", "callbacks", "logger", *_GRADIENT)  # Their keys are checked against a signature.
_GLOBAL_HYDRA = RLock()


@contextmanager
def hydra_context() -> Iterator[None]:
    """Point Hydra at conf, even within a caller's own Hydra application."""
    with _GLOBAL_HYDRA:
        outer = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with initialize_config_dir(str(CONF), version_base="1.3"):
                yield
        finally:
            GlobalHydra.instance().hydra = outer


def choices(group: str, config_dir: Path | None = None) -> list[str]:
    folders = [CONF, config_dir] if config_dir else [CONF]
    return sorted({path.stem for folder in folders for path in (folder / group).glob("*.yaml")})


def search_path(config_dir: Path | None) -> list[str]:
    """The override that adds the user's folder of group files."""
    if config_dir is None:
        return []
    if not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is no folder. Name the one that holds your groups.")
    place = f"file://{config_dir.resolve()}".replace("${", r"\${")
    return [f"hydra.searchpath=[{QuotedString(place, Quote.single).with_quotes()}]"]


def compose_config(
    overrides: Sequence[str],
    name: str = "config",
    *,
    config_dir: Path | None = None,
    earlier: Mapping[str, Any] | None = None,
    network: type[nn.Module] | None = None,
) -> DictConfig:
    """The settings, with the keys that the chosen model and optimizer read and no others.

    Groups are chosen first and values set last, as in Hydra. Between the two come the settings of an
    `earlier` run, and then the keys that a solver or a user's network brings. `network` stands in for
    the class that `model=` names.
    """
    groups, values = _sorted_out(overrides, config_dir)
    settings = _composed(groups, name, config_dir)
    if earlier:
        _resume(settings, earlier, groups)
    _complete(settings, groups, network)
    try:
        config = OmegaConf.create(settings)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key} is wrong: {str(error).splitlines()[0]}.") from error
    for override in values:
        set_value(config, override.partition("=")[0], parse_value(override))
    return config


def parse_value(override: str) -> Any:
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{override!r} cannot be read: {cause}. Write each setting as key=value.") from error
    if parsed.is_sweep_override():
        raise InputError("A setting has several values. Give one, or use `ecg2ecg sweep`.")
    return parsed.value()


def set_value(config: DictConfig, key: str, value: Any) -> None:
    """Set `group.name`. With a leading +, the name may be new: `recipe_from` then checks it."""
    adding, key = key.startswith("+"), key.lstrip("+")
    group, _, name = key.partition(".")
    node = config.get(group) if name else config
    if not OmegaConf.is_dict(node):
        raise _no_such_key(key, config)
    known = (name or group).partition(".")[0] in node.keys()  # noqa: SIM118 (`in` overlooks missing values)
    if not (known or (name and (adding or group in _OPEN or "_target_" in node))):
        raise _no_such_key(key, config)
    try:
        OmegaConf.update(config, key, value, merge=False)
    except (OmegaConfBaseException, ValueError, TypeError) as error:
        raise InputError(f"{key} is wrong: {str(error).splitlines()[0]}.") from error
    for own, theirs in _aliases(config).items() if group in ("model", "optimizer") else ():
        if key in (f"model.{own}", f"optimizer.{theirs}"):
            config.model[own] = config.optimizer[theirs] = value
            if value is None:
                del config.optimizer[theirs]


def _sorted_out(overrides: Sequence[str], config_dir: Path | None) -> tuple[dict[str, str], list[str]]:
    """The choice for each group, and the overrides of values."""
    groups, values = {}, []
    for override in overrides:
        removed = override.startswith("~") and override[1:] in _OPTIONAL
        key, equals, value = (override[1:], "=", "null") if removed else override.lstrip("+").partition("=")
        key = "model" if key == "model._target_" else key
        if not (key and equals) or key[0] == "~":
            raise InputError(f"{override!r} is no setting. Write key=value, such as model=tdnn_indirect.")
        if not (key.isidentifier() and choices(key)):
            values.append(override)
        elif key in _OPTIONAL and value in ("null", "none"):
            groups[key] = "null"
        else:
            several = key in ("callbacks", "logger") and value.startswith("[")
            for choice in parse_value(override) if several or "," in value else [value]:
                _check_choice(key, str(choice), config_dir)
            groups[key] = value
    return groups, values


def _check_choice(group: str, choice: str, config_dir: Path | None) -> None:
    options = choices(group, config_dir)
    if choice not in options and not (group == "model" and is_dotted(choice)):
        own = ", or your own module.Class" * (group == "model")
        raise InputError(f"There is no {group} {choice!r}. Choose one of: {', '.join(options)}{own}.")
    if config_dir and choice in choices(group) and (path := config_dir / group / f"{choice}.yaml").is_file():
        raise InputError(f"{path} has the name of a built-in {group}, which hides it. Rename it.")


def _composed(groups: Mapping[str, str], name: str, config_dir: Path | None) -> dict[str, Any]:
    chosen = [f"{group}={choice}" for group, choice in groups.items() if choice != "null"]
    with hydra_context():
        try:
            config = compose(name, [*chosen, *search_path(config_dir)], return_hydra_config=True)
        except (
            HydraException,
            OmegaConfBaseException,
            MissingConfigException,
            YAMLError,
            ValueError,
        ) as error:
            group, _, missing = (getattr(error, "missing_cfg_file", None) or "").partition("/")
            if group == "model" and is_dotted(missing):
                ConfigStore.instance().store(missing, {"_target_": missing}, group)
                return _composed(groups, name, config_dir)
            cause = " ".join(str(error).split("\n\n")[0].split()).rstrip(".")
            raise InputError(f"The settings cannot be read: {cause}. Correct that file.") from error
    if name != "sweep" and config.hydra.sweeper.params:
        raise InputError(f"experiment={groups.get('experiment')} is a grid. Run it with `ecg2ecg sweep`.")
    settings: Any = OmegaConf.to_container(config)
    del settings["hydra"]
    return settings | {group: None for group in groups if groups[group] == "null" and group != "experiment"}


def _resume(settings: dict[str, Any], earlier: Mapping[str, Any], groups: Mapping[str, str]) -> None:
    """Take over an earlier run's settings, but for the groups that are chosen anew, and what hung on them."""
    anew = {*groups, *(("frontend", *_GRADIENT) if "model" in groups else ())}
    settings |= {key: value for key, value in earlier.items() if key not in anew}
    if "optimizer" in groups and "model" not in groups and "method" in settings["model"]:
        kind = schema(settings)
        read = [key.name for key in fields(kind)]
        settings["model"] = {key: value for key, value in settings["model"].items() if key in read}
        for group in {"loss", "scheduler"} - groups.keys() if kind.solver != "gradient" else ():
            settings.pop(group, None)


def _complete(settings: dict[str, Any], groups: Mapping[str, str], network: type[nn.Module] | None) -> None:
    for group in ("model", "frontend", *_OPEN):
        if not isinstance(settings.get(group), dict if group == "model" else dict | None):
            raise InputError(f"{group} must hold keys and values. See docs/commands.md.")
    kind = schema(settings)
    defaults = {"frontend": "wideband" if "_target_" in settings["model"] else "lowpass"}
    if kind.solver == "gradient":
        defaults |= _GRADIENT
    elif idle := [group for group in ("loss", "scheduler") if settings.get(group)]:
        raise unread(idle[0], settings["model"], kind)
    for group, choice in defaults.items():
        if group not in settings:
            settings[group] = OmegaConf.to_container(OmegaConf.load(CONF / group / f"{choice}.yaml"))
    settings["model"] = model = complete_model(settings["model"], kind, network)
    for own, theirs in _aliases(settings).items():
        optimizer = settings["optimizer"]
        if optimizer.get(theirs) == f"${{model.{own.removeprefix('training_')}}}":
            optimizer[theirs] = model[own]
        model[own] = optimizer.get(theirs)


def _aliases(settings: Any) -> dict[str, str]:
    """The model's keys that stand for the optimizer's. A user's constructor may have taken their names."""
    model = settings["model"]
    if schema(settings).solver != "gradient" or not settings.get("optimizer"):
        return {}
    return {f"training_{own}" if f"training_{own}" in model else own: ALIASES[own] for own in ALIASES}


def _no_such_key(key: str, config: DictConfig) -> InputError:
    group, _, name = key.partition(".")
    if group == "split" and name:
        return InputError(f"{key} needs a split. Put one before it, such as split=fraction.")
    if group in ("callbacks", "logger"):
        return InputError(f"{key} needs a choice of {group}, such as {group}={choices(group)[0]}.")
    if group in _GRADIENT:
        return Unread(str(unread(group, config.model, schema(config))), key)
    keys = [*map(str, config), *(path.name for path in CONF.iterdir() if path.is_dir())]
    keys += [
        f"{top!s}.{own!s}"
        for top, node in config.items_ex(resolve=False)
        if OmegaConf.is_dict(node)
        for own in node
    ]
    beside = [other for other in dict.fromkeys(keys) if other.rpartition(".")[0] == key.rpartition(".")[0]]
    moved = [other for other in keys if other.endswith(f".{key}")]
    hint = f"Did you mean {moved[0]}?" if moved else suggestion(key, beside or keys)
    if group != "model":
        return InputError(f"There is no setting {key}. {hint}")
    for kind in method_type(config.model.method).options_types:
        if name in [own.name for own in fields(kind)]:
            hint = f"It needs optimizer={'adamw' if kind.solver == 'gradient' else kind.solver}."
    return Unread(f"There is no setting {key} for model={config.model.name}. {hint}", key)
