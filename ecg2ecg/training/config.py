"""From Hydra overrides to typed settings. No DictConfig goes further than this package."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.methods import method_type
from ecg2ecg.training.recipe import FrontEndOptions, Recipe, TrainerOptions

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").is_file() else _PACKAGE.parent / "conf"

_Schema = TypeVar("_Schema")


@contextmanager
def hydra_context() -> Iterator[None]:
    """Point Hydra at conf, even within a caller's own Hydra application."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = outer


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def compose_config(overrides: Sequence[str], name: str = "config") -> DictConfig:
    for override in overrides:
        key, equals, value = override.partition("=")
        if not (key and equals):
            raise InputError(f"{override!r} is no setting. Write key=value, such as model=tdnn_indirect.")
        optional = ["null"] if key in ("split", "experiment") else []
        if key.isidentifier() and choices(key) and value not in [*choices(key), *optional]:
            raise InputError(f"There is no {key} {value!r}. Choose one of: {', '.join(choices(key))}.")
    with hydra_context():
        try:
            return compose(name, list(overrides))
        except (HydraException, OmegaConfBaseException, MissingConfigException) as error:
            raise InputError(_explain(error, overrides, name)) from error


def recipe_from(config: DictConfig) -> Recipe:
    if not all(OmegaConf.is_dict(config.get(group)) for group in ("model", "frontend", "trainer")):
        raise InputError(
            "The model, the front end and the trainer cannot be removed. Write each as key=value."
        )
    seed = OmegaConf.select(config, "seed", throw_on_resolution_failure=False)
    if type(seed) is not int or not 0 <= seed < 2**63:
        raise InputError(f"seed is {seed!r}. Choose a whole number, 0 or more.")
    return Recipe(
        typed(config, "model", method_type(config.model.method).options_type),
        typed(config, "frontend", FrontEndOptions),
        typed(config, "trainer", TrainerOptions),
        seed,
    )


def split_from(config: DictConfig) -> Split | None:
    return typed(config, "split", Split) if config.get("split") else None


def typed(config: DictConfig, group: str, schema: type[_Schema]) -> _Schema:
    """Check one group against its dataclass, and return an instance of that."""
    try:
        checked: Any = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(schema), config[group]))
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{group}.{error.key} is wrong: {cause}. See docs/commands.md.") from error
    return checked


def _explain(error: Exception, overrides: Sequence[str], name: str) -> str:
    """Name the first key that does not exist, and the keys that do."""
    groups = [item for item in overrides if (key := item.partition("=")[0]).isidentifier() and choices(key)]
    config = compose(name, groups) if len(groups) < len(overrides) else OmegaConf.create()
    keys = [*map(str, config), *(path.name for path in CONF.iterdir() if path.is_dir())]
    keys += [
        f"{group!s}.{key!s}" for group, node in config.items() if OmegaConf.is_dict(node) for key in node
    ]
    for override in overrides:
        key = override.partition("=")[0]
        if key[:1].isalpha() and key not in keys:
            group = key.rpartition(".")[0]
            if group == "split" and group not in config:
                return f"{key} needs a split. Put one before it, such as split=fraction."
            near = [other for other in keys if other.endswith(f".{key}")] or difflib.get_close_matches(
                key, keys, 1, 0.85
            )
            known = [other for other in dict.fromkeys(keys) if other.rpartition(".")[0] == group] or keys
            hint = f"Did you mean {near[0]}?" if near else f"There are: {', '.join(known)}."
            scope = f" for model={config.model.name}" if group == "model" else ""
            return f"There is no setting {key}{scope}. {hint}"
    if "Ambiguous value" in str(error) or "Sweep" in str(error):
        return "A setting has several values. Give one, or use `ecg2ecg sweep`."
    return f"The settings cannot be read: {str(error).splitlines()[0]}. Write each as key=value."
