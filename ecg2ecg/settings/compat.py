"""What earlier releases called the settings, and how they wrote their files.

Each is translated here on entry, so the rest of the package knows only the true names. Programs may read
the old names from config.yaml and results.csv, so `with_old_names` puts them back into those.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from ecg2ecg.errors import InputError
from ecg2ecg.settings.hydra_groups import (
    BY_MODEL,
    LATER_LOGGERS,
    Tree,
    default_choices,
    flattened,
    load_choice,
)
from ecg2ecg.settings.model_keys import GRADIENT_GROUPS, GRADIENT_ONLY, Network, key_of, network_class
from ecg2ecg.user_code import is_dotted, parameters

Values = Iterable[tuple[str, Any]]  # dotted keys, each with its value

REMIX = "ecg2ecg.training.Remix"
_MOVED_FROM_MODEL = {
    "learning_rate": "optimizer.lr",
    "weight_decay": "optimizer.weight_decay",
    "remix": "augment.remixed_share",
    "jitter": "augment.gain_spread",
    "dropout": "augment.dead_channels",
}
# These arguments of `fit` came after it had begun to pass any keyword to a user's network.
_LATER_ARGUMENTS = {"augment", "band", "config", "implant", "module", "patients", "preset"}
_LATER_ARGUMENTS |= {"regularization", "validation"}


def old_names(network: Network | None) -> dict[str, str]:
    """Return the true name of each old one."""
    return {f"model.{key_of(name, network)}": key for name, key in _MOVED_FROM_MODEL.items()}


def under_true_names(values: Values, tree: Tree, network: Network | None) -> dict[str, Any]:
    """Return the values by their true names. One source may give both names only if they agree."""
    names, found, given_as = old_names(network), dict[str, Any](), dict[str, str]()
    for written, value in values:
        name = written.lstrip("+")
        key = names.get(name, name)
        if key != name and key.startswith("augment.") and "augment" in tree and not _holds(tree, key):
            if value == 0:  # It asks for none of our augmentation, and gets none.
                continue
            raise InputError(f"Only augment=remix reads {name}, now {key}. Leave it out, or choose that.")
        if given_as.setdefault(key, name) != name and found.get(key, value) != value:
            raise InputError(
                f"{given_as[key]} is {found[key]} and {name} is {value}, but they are two names for one "
                f"setting. Give only {key}, or the same value for both."
            )
        found[key if key in names.values() else written] = value
    return found


def with_old_names(tree: Tree, network: Network | None) -> Tree:
    """Return the settings with each moved key under its old name too."""
    if not tree.get("loss"):
        return tree
    old = {}
    for name, key in old_names(network).items():
        group, own = key.split(".")
        if group == "optimizer" or _holds(tree, key):
            old[name.removeprefix("model.")] = tree[group].get(own)
    return tree | {"model": tree["model"] | old}


def translate_groups(tree: Tree, chosen: Tree, commanded: Tree, model: Tree, experiment: Tree) -> None:
    """Give the groups of training the values that they had when the user wrote a model or experiment file.

    A `_target_` in either replaces the default of its group, where Hydra lays it over the default's keys.
    The file of a group that is `commanded` wins over the model's, where Hydra now reads it first.
    """
    for group in default_choices().keys() & GRADIENT_GROUPS:
        if group in commanded:
            if isinstance(model.get(group), dict) and isinstance(tree.get(group), dict):
                tree[group] |= commanded[group] | (experiment.get(group) or {})
        elif chosen.get(group) == default_choices()[group]:
            for file in (model, experiment):
                tree[group] = file[group] if _holds(file, f"{group}._target_") else tree[group]


def prefer_own_loggers(groups: dict[str, str], stored: dict[str, Tree], config_dir: Path | None) -> None:
    """Choose the user's own file for a logger whose name we have taken since, as a stored file."""
    if not (config_dir and "logger" in groups):
        return
    for name in LATER_LOGGERS:
        if (path := config_dir / "logger" / f"{name}.yaml").is_file():
            content = OmegaConf.to_container(OmegaConf.load(path))
            is_global = "@package _global_" in path.read_text(encoding="utf-8")
            stored[f"logger/own_{name}"] = cast(Tree, content) if is_global else {"logger": content}
            groups["logger"] = re.sub(rf"\b{name}\b", f"own_{name}", groups["logger"])


def translate_keys(
    tree: Tree, network: Network | None, experiment: Tree, chosen: Mapping[str, Any]
) -> Iterator[Values]:
    """Take the old names out of the tree, and yield what the model's file and then the experiment set."""
    names, of_the_model = old_names(network), _moved_values({"model": tree["model"]}, network)
    if chosen["model"] == "earlier" and chosen["augment"] != BY_MODEL:  # The run's augmentation is replaced.
        of_the_model = [(name, value) for name, value in of_the_model if "augment." not in names[name]]
    for name, key in names.items():
        tree["model"].pop(name.removeprefix("model."), None)
        group, own = key.split(".")
        if _holds(tree, key) and tree[group][own] == "${" + name.replace("training_", "") + "}":
            tree[group][own] = load_choice(group, default_choices()[group])[own]
    yield from (of_the_model, _moved_values(experiment, network))


def translate_run(earlier: Mapping[str, Any], network: Network | None) -> Tree:
    """Return a run's settings with each moved key in its group, if the run has that group."""
    run = deepcopy(dict(earlier))
    if run.get("loss", True) is None:  # A model that was not trained by gradient listed those groups as null.
        run = {group: node for group, node in run.items() if node is not None or group not in GRADIENT_ONLY}
    network = network_class(run.get("model", {}), network)
    for name, key in old_names(network).items():
        group, own = key.split(".")
        if isinstance(run.get(group), dict) and _holds(run, name):
            both = [item for item in _moved_values(run, network) if item[0] in (name, key)]
            for value in under_true_names(both, run, network).values():
                run[group][own] = value
            del run["model"][name.removeprefix("model.")]
    return run


def translate_run_file(settings: Tree) -> None:
    """Complete a config.yaml of a release that had no bands, no correction, and no stride or window."""
    if "recording" in settings and "band" not in settings and "members" in (model := settings["model"]):
        if "_target_" in model:
            model.setdefault("stated_layout", False)
        is_the_networks_own = "_target_" in model and "correction" in model
        model.setdefault("training_correction" if is_the_networks_own else "correction", False)
        moved = {
            key.removeprefix("augment."): model.get(f"training_{name}", model.get(name, 0))
            for name, key in _MOVED_FROM_MODEL.items()
            if key.startswith("augment.")
        }
        settings.setdefault("augment", {"_target_": REMIX, **moved, "feature_spread": 0})


def taken_by_network(model: Any) -> set[str]:
    """Return those of `fit`'s arguments that go to the model's constructor, as it has their names."""
    network = network_class({"_target_": model}) if isinstance(model, str) and is_dotted(model) else model
    return _LATER_ARGUMENTS & parameters(network, skip=2).keys() if isinstance(network, type) else set()


def _moved_values(source: Tree, network: Network | None) -> list[tuple[str, Any]]:
    """Return what a file says under either name, apart from a null or a reference to the other name."""
    names = [name for pair in old_names(network).items() for name in pair]
    unsaid = [None, *(f"${{{name}}}" for name in names)]
    return [(key, value) for key, value in flattened(source) if key in names and value not in unsaid]


def _holds(tree: Tree, key: str) -> bool:
    group, own = key.split(".")
    return isinstance(tree.get(group), dict) and own in tree[group]
