"""Having Hydra compose the files of the chosen groups, and reading the syntax of its overrides."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from functools import cache
from pathlib import Path
from threading import RLock
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ecg2ecg._workarounds import make_options_on_demand
from ecg2ecg.errors import InputError
from ecg2ecg.settings.model_keys import network_class, network_file
from ecg2ecg.torch_state import temporarily
from ecg2ecg.user_code import is_dotted, raised_by_user

Tree = dict[str, Any]  # each group's keys and values

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").is_file() else _PACKAGE.parent / "conf"

MAY_BE_NONE = ("experiment", *(path.parent.name for path in CONF.glob("*/none.yaml")))
BY_MODEL = "by_model"  # the content of a group that the model's file has left open
LATER_LOGGERS = ("wandb", "mlflow")  # Users had files of these names before we did, and theirs hold.
_GLOBAL_HYDRA = RLock()


def key_and_text(override: str) -> tuple[str, str]:
    """Return an override's key, without any +, and its value as written. `~group` is `group=null`."""
    if override.startswith("~") and override[1:] in MAY_BE_NONE:
        return override[1:], "null"
    key, _, text = override.lstrip("+").partition("=")
    return "model" if key == "model._target_" else key, text


def split_overrides(
    overrides: Sequence[str], config_dir: Path | None = None
) -> tuple[dict[str, str], list[tuple[str, Any]]]:
    """Return the choice for each group, and the other keys with their values."""
    groups, values = {}, []
    for override in overrides:
        key, value = key_and_text(override)
        if not key or key[0] == "~" or not (value or "=" in override):
            raise InputError(f"{override!r} is no setting. Write key=value, such as model=tdnn_indirect.")
        if not is_group(key):
            values.append((override.partition("=")[0], parse_value(override)))
        elif key in MAY_BE_NONE and value in ("null", "none"):
            groups[key] = "none"
        else:
            several = key in ("callbacks", "logger") and value.startswith("[")
            for choice in parse_value(override) if several or "," in value else [value]:
                _check_choice(key, str(choice), config_dir)
            groups[key] = value
    return groups, values


def parse_value(override: str) -> Any:
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{override!r} cannot be read: {cause}. Write each setting as key=value.") from error
    if parsed.is_sweep_override():
        raise InputError("A setting has several values. Give one, or add -m, which runs `ecg2ecg sweep`.")
    return parsed.value()


def flattened(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value with its dotted key."""
    for name, value in tree.items():
        key = prefix + str(name).lstrip("+")
        yield from flattened(value, f"{key}.") if isinstance(value, dict) else [(key, value)]


def choices(group: str, config_dir: Path | None = None) -> list[str]:
    """Return the group's options that hold settings."""
    names = {path.stem for folder in (CONF, config_dir or CONF) for path in (folder / group).glob("*.yaml")}
    return sorted(names - {"none", BY_MODEL} if group in MAY_BE_NONE else names)


def is_group(key: str) -> bool:
    return key.isidentifier() and bool(choices(key))


def is_hydras(override: str) -> bool:
    """Return whether the override is of one of Hydra's own keys or groups."""
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


@contextmanager
def hydra_context(stored: Mapping[str, Tree] | None = None) -> Iterator[None]:
    """Point Hydra at conf, and leave a caller's own Hydra application as it was.

    `stored` holds the content of more files, each under its path, such as `loss/earlier`.
    """
    with _GLOBAL_HYDRA:
        Plugins.instance()  # They store their own files as they load, and those must stay.
        store, job = ConfigStore.instance(), JobRuntime()  # The latter holds the name of the caller's job.
        with (
            temporarily(GlobalHydra.instance(), hydra=None),
            temporarily(store, repo={group: copy(files) for group, files in store.repo.items()}),
            temporarily(job, conf=deepcopy(job.conf)),
            hydra.initialize_config_dir(str(CONF), job_name="ecg2ecg", version_base="1.3"),
        ):
            make_options_on_demand("model", network_file)
            for path, content in (stored or {}).items():
                group, _, name = path.partition("/")
                store.store(name, content, group, package="_global_")
            yield


def as_overrides(groups: Mapping[str, str], config_dir: Path | None) -> list[str]:
    """Return the overrides that choose the groups, among ours and the user's own files."""
    chosen = [f"{group}={choice}" for group, choice in groups.items()]
    chosen = [override for override in chosen if override != "experiment=none"]  # There is no such file.
    if config_dir is None:
        return chosen
    if not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is no folder. Name the one that holds your groups.")
    place = f"file://{config_dir.resolve()}".replace("${", r"\${")
    return [*chosen, f"hydra.searchpath=[{QuotedString(place, Quote.single).with_quotes()}]"]


def hydra_config(name: str, overrides: Sequence[str], stored: Mapping[str, Tree] | None = None) -> DictConfig:
    """Return what Hydra composes on top of the file `name`, with its own keys under `hydra`."""
    try:
        with hydra_context(stored):
            return hydra.compose(name, [*overrides], return_hydra_config=True)
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
        if raised_by_user(error):
            raise
        group, _, missing = (getattr(error, "missing_cfg_file", None) or "").partition("/")
        if group == "model" and is_dotted(missing):
            network_class({"_target_": missing})  # Its error says why that is no network.
        cause = " ".join(str(error).split("\n\n")[0].partition("\nTo append")[0].split()).rstrip(".")
        raise InputError(f"The settings cannot be read: {cause}. Correct that override or file.") from error


def load_groups(
    groups: Mapping[str, str], name: str, config_dir: Path | None, stored: Mapping[str, Tree]
) -> tuple[Tree, dict[str, str | None]]:
    """Return the composed groups, with their references unresolved, and the option that each came to."""
    overrides = tuple(as_overrides(groups, config_dir))
    may_change = config_dir or stored or is_dotted(groups.get("model", ""))
    tree, chosen = _composed(name, overrides, stored) if may_change else deepcopy(_built_in(name, overrides))
    return tree | {group: None for group in groups if groups[group] == "none" and group in tree}, chosen


def _composed(
    name: str, overrides: Sequence[str], stored: Mapping[str, Tree] | None = None
) -> tuple[Tree, dict[str, str | None]]:
    tree: Any = OmegaConf.to_container(hydra_config(name, overrides, stored))
    own = tree.pop("hydra")
    chosen = own["runtime"]["choices"]
    if name != "sweep" and own["sweeper"]["params"]:
        raise InputError(f"experiment={chosen['experiment']} is a grid. Add -m, which runs `ecg2ecg sweep`.")
    return tree, chosen


_built_in = cache(_composed)  # Hydra takes as long as a small fit.


def load_choice(group: str, choice: str | None, config_dir: Path | None = None) -> Any:
    """Return what the file of the group's choice holds by itself; nothing if there is no choice."""
    paths = (folder / group / f"{choice}.yaml" for folder in (CONF, config_dir or CONF))
    return next((OmegaConf.to_container(OmegaConf.load(path)) for path in paths if path.is_file()), {})


@cache
def default_choices() -> dict[str, str]:
    """Return the choices of conf/ensemble.yaml. They also hold where a user's model file makes none."""
    entries = [entry for entry in load_choice(".", "ensemble")["defaults"] if isinstance(entry, dict)]
    return {key.removeprefix("override /"): choice for entry in entries for key, choice in entry.items()}


def _check_choice(group: str, choice: str, config_dir: Path | None) -> None:
    options = choices(group, config_dir)
    if choice not in options and not (group == "model" and is_dotted(choice)):
        own = ", or your own module.Class" * (group == "model")
        raise InputError(f"There is no {group} {choice!r}. Choose one of: {', '.join(options)}{own}.")
    is_ours = choice in choices(group) and choice not in LATER_LOGGERS
    if config_dir and is_ours and (path := config_dir / group / f"{choice}.yaml").is_file():
        raise InputError(f"{path} has the name of a built-in {group}, which hides it. Rename it.")
