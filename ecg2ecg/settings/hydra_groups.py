"""Reading Hydra's config groups and the syntax of its overrides."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from pathlib import Path
from threading import RLock
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ecg2ecg.errors import InputError
from ecg2ecg.user_code import is_dotted

Tree = dict[str, Any]  # each group's keys and values

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").is_file() else _PACKAGE.parent / "conf"

MAY_BE_NONE = (
    "split",
    "experiment",
    "preset",
    "scheduler",
    "augment",
    "regularization",
    "callbacks",
    "logger",
)
_GLOBAL_HYDRA = RLock()


def split_overrides(
    overrides: Sequence[str], config_dir: Path | None = None
) -> tuple[dict[str, str], list[tuple[str, Any]]]:
    """Return the choice for each group, and the other keys with their values."""
    groups, values = {}, []
    for override in overrides:
        removed = override.startswith("~") and override[1:] in MAY_BE_NONE
        key, equals, value = (override[1:], "=", "null") if removed else override.lstrip("+").partition("=")
        key = "model" if key == "model._target_" else key
        if not (key and equals) or key[0] == "~":
            raise InputError(f"{override!r} is no setting. Write key=value, such as model=tdnn_indirect.")
        if not is_group(key):
            values.append((override.partition("=")[0], parse_value(override)))
        elif key in MAY_BE_NONE and value in ("null", "none"):
            groups[key] = "null"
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
        raise InputError("A setting has several values. Give one, or use `ecg2ecg sweep`.")
    return parsed.value()


def flattened(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value with its dotted key."""
    for name, value in tree.items():
        key = prefix + str(name).lstrip("+")
        yield from flattened(value, f"{key}.") if isinstance(value, dict) else [(key, value)]


def choices(group: str, config_dir: Path | None = None) -> list[str]:
    folders = [CONF, config_dir] if config_dir else [CONF]
    return sorted({path.stem for folder in folders for path in (folder / group).glob("*.yaml")})


def is_group(key: str) -> bool:
    return key.isidentifier() and bool(choices(key))


@contextmanager
def hydra_context() -> Iterator[None]:
    """Point Hydra at conf, even within a caller's own Hydra application."""
    with _GLOBAL_HYDRA:
        outer = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
                yield
        finally:
            GlobalHydra.instance().hydra = outer


def search_path(config_dir: Path | None) -> list[str]:
    """Return the override that adds the user's folder of group files."""
    if config_dir is None:
        return []
    if not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is no folder. Name the one that holds your groups.")
    place = f"file://{config_dir.resolve()}".replace("${", r"\${")
    return [f"hydra.searchpath=[{QuotedString(place, Quote.single).with_quotes()}]"]


def load_groups(groups: Mapping[str, str], name: str, config_dir: Path | None) -> Tree:
    """Return what Hydra composes of the file `name` and the chosen groups, with its references unresolved."""
    if config_dir:  # Unlike the built-in files, the user's may change between two calls.
        return _compose(groups, name, config_dir)
    return deepcopy(_compose_built_in(tuple(groups.items()), name))


@cache  # Hydra takes a tenth of a second, which is as long as a small fit.
def _compose_built_in(groups: tuple[tuple[str, str], ...], name: str) -> Tree:
    return _compose(dict(groups), name, None)


def _compose(groups: Mapping[str, str], name: str, config_dir: Path | None) -> Tree:
    chosen = [f"{group}={choice}" for group, choice in groups.items() if choice != "null"]
    with hydra_context():
        try:
            config = hydra.compose(name, [*chosen, *search_path(config_dir)], return_hydra_config=True)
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
                return _compose(groups, name, config_dir)
            cause = " ".join(str(error).split("\n\n")[0].split()).rstrip(".")
            raise InputError(f"The settings cannot be read: {cause}. Correct that file.") from error
    if name != "sweep" and config.hydra.sweeper.params:
        raise InputError(f"experiment={groups.get('experiment')} is a grid. Run it with `ecg2ecg sweep`.")
    tree: Any = OmegaConf.to_container(config)
    del tree["hydra"]
    return tree | {group: None for group in groups if groups[group] == "null" and group != "experiment"}


def load_choice(group: str, choice: str | None, config_dir: Path | None = None) -> Any:
    """Return what the file of the group's choice holds by itself; nothing if there is no choice."""
    paths = (folder / group / f"{choice}.yaml" for folder in (CONF, config_dir or CONF))
    return next((OmegaConf.to_container(OmegaConf.load(path)) for path in paths if path.is_file()), {})


def _check_choice(group: str, choice: str, config_dir: Path | None) -> None:
    options = choices(group, config_dir)
    if choice not in options and not (group == "model" and is_dotted(choice)):
        own = ", or your own module.Class" * (group == "model")
        raise InputError(f"There is no {group} {choice!r}. Choose one of: {', '.join(options)}{own}.")
    if config_dir and choice in choices(group) and (path := config_dir / group / f"{choice}.yaml").is_file():
        raise InputError(f"{path} has the name of a built-in {group}, which hides it. Rename it.")
