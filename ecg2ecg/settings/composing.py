"""Composing the settings of a fit, as plain dicts.

Four sources count, each more than the one before: the files of the chosen groups, an earlier run,
the experiment file, and the overrides. A key such as `model.learning_rate` is an alias of a key in
another group. Only that group stores the value, and only this module translates the alias.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.errors import InputError
from ecg2ecg.methods import method_type
from ecg2ecg.methods.parts.ensemble import EnsembleOptions
from ecg2ecg.settings.hydra_groups import (
    CONF,
    MAY_BE_NONE,
    Tree,
    choices,
    flattened,
    load_choice,
    load_groups,
    split_overrides,
)
from ecg2ecg.settings.model_keys import (
    Network,
    UnreadSetting,
    aliases,
    key_of,
    network_class,
    options_class,
    unread,
    with_defaults,
)
from ecg2ecg.user_code import suggestion

# The groups that only training by gradient reads, with their default choices.
GRADIENT_GROUPS = {
    "optimizer": "adamw",
    "loss": "huber",
    "scheduler": "warmup_linear",
    "augment": "remix",
    "regularization": None,
}
GRADIENT_ONLY = (*GRADIENT_GROUPS, "module")
# The defaults under preset=plain: of those groups, and of an ensemble's keys.
_PLAIN_GROUPS = {"loss": "mse", "augment": None}
_PLAIN_KEYS = {"members": 1, "correction": False}
_CHECKED_BY_SIGNATURE = ("trainer", "callbacks", "logger", *GRADIENT_GROUPS)


@dataclass
class Draft:
    """Settings whose groups are chosen, and whose values may still be overridden.

    Attributes:
        aliases: For each alias, the key that stores its value.
    """

    tree: Tree
    aliases: dict[str, str] = field(default_factory=dict)

    def with_values(self, values: Iterable[tuple[str, Any]], *, resolve: bool = True) -> Tree:
        """Return the settings with each `group.key` set. With a leading +, the key may be new."""
        tree: Any = deepcopy(self.tree)
        nested = {}
        for key, value in self._under_stored_keys(values).items():
            group, _, name = key.partition(".")
            if value is None and key in self.aliases.values():  # Its own default then holds.
                tree[group].pop(name, None)
            elif name and not name.isidentifier():
                nested[key] = value
            else:
                (tree[group] if name else tree)[name or group] = value
        for alias, key in self.aliases.items() if resolve else ():
            (group, name), own = key.split("."), alias.removeprefix("model.")
            if own in tree["model"]:
                tree["model"][own] = (tree[group] or {}).get(name)
        if not nested and not re.search(r"\$\{|\?\?\?", repr(tree)):
            return tree  # OmegaConf has nothing to resolve, and would take longer than a small fit.
        try:
            config = OmegaConf.create(tree)
            for key, value in nested.items():
                OmegaConf.update(config, key, value, merge=False)
            tree = OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve)
        except (OmegaConfBaseException, ValueError, TypeError) as error:
            key, cause = getattr(error, "full_key", None) or "A setting", str(error).splitlines()[0]
            raise InputError(f"{key} is wrong: {cause}. See docs/commands.md.") from error
        return tree

    def is_set_by_evidence(self, key: str) -> bool:
        """Return whether the key is the optimizer's weight decay, and a regularization takes its place."""
        return self.aliases.get(key, key) == "optimizer.weight_decay" and bool(
            self.tree.get("regularization")
        )

    def _under_stored_keys(self, values: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        stored: dict[str, Any] = {}
        given_as: dict[str, str] = {}
        for written, value in values:
            name = written.lstrip("+")
            key = self.aliases.get(name, name)
            if name in self.aliases and name.removeprefix("model.") not in self.tree["model"]:
                if value == 0:  # It asks for none of our augmentation, and gets none.
                    continue
                raise UnreadSetting(f"Only augment=remix reads {name}. Leave it out, or choose that.", name)
            if self.is_set_by_evidence(key):
                raise UnreadSetting(f"regularization=evidence sets the decay. Leave out {name}.", name)
            _check_key(self.tree, key, may_be_new=written != name)
            if given_as.setdefault(key, name) != name and stored[key] != value:
                raise InputError(
                    f"{given_as[key]} is {stored[key]} and {name} is {value}, but they are two names for one "
                    "setting. Give only one of them, or the same value for both."
                )
            stored[key] = value
        return stored


def compose(
    overrides: Sequence[str],
    name: str = "config",
    *,
    config_dir: Path | None = None,
    earlier: Mapping[str, Any] | None = None,
) -> Tree:
    """Return all the settings that the overrides give, on top of the file `name` in conf."""
    groups, values = split_overrides(overrides, config_dir)
    return compose_groups(groups, name, config_dir=config_dir, earlier=earlier).with_values(values)


def compose_groups(
    groups: Mapping[str, str],
    name: str = "config",
    *,
    config_dir: Path | None = None,
    earlier: Mapping[str, Any] | None = None,
    given: Mapping[str, Any] | None = None,
    network: Network | None = None,
) -> Draft:
    """Return the chosen groups, with the keys that the model reads and no others.

    Args:
        earlier: The settings of an earlier run. They replace every group that is not chosen anew.
        given: The content of groups that Python gives itself, so that no file is read for them.
        network: The class that the model's `_target_` names, if Python gave it.
    """
    tree = load_groups(groups, name, config_dir) | dict(given or {})
    experiment = load_choice("experiment", groups.get("experiment"), config_dir)
    chosen = [key for entry in experiment.pop("defaults", ()) if isinstance(entry, dict) for key in entry]
    anew = {*groups, *(given or ()), *(key.removeprefix("override").strip(" /") for key in chosen)}
    kept = _kept(earlier or {}, anew, tree, network)
    tree |= deepcopy(kept)
    for group in ("model", "frontend", *_CHECKED_BY_SIGNATURE):
        if not isinstance(tree.get(group), dict if group == "model" else dict | None):
            raise InputError(f"{group} must hold keys and values. See docs/commands.md.")
    for group in kept.keys() & experiment.keys():
        merged: Any = OmegaConf.to_container(
            OmegaConf.merge({group: tree[group]}, {group: experiment[group]})
        )
        tree |= merged
    network = network_class(tree["model"], network)
    _add_defaults(tree, network)
    if options_class(tree).solver != "gradient":
        return Draft(tree)
    model_file = kept if "model" in kept else {"model": dict(tree["model"])}
    return _with_aliases(tree, network, sources=[model_file, experiment])


def _kept(earlier: Mapping[str, Any], anew: set[str], tree: Tree, network: Network | None) -> Tree:
    """Return an earlier run's settings, without the groups that are chosen anew and what belongs to those."""
    dropped = anew | ({"frontend", *GRADIENT_ONLY} if "model" in anew else set())
    is_made_plain = "preset" in anew and tree.get("preset")
    dropped |= {*_PLAIN_GROUPS} if is_made_plain else set()
    kept = {group: deepcopy(value) for group, value in earlier.items() if group not in dropped}
    if "model" not in kept:
        return kept
    network = network_class(kept["model"], network)
    stale = [
        name
        for name, alias in aliases(network).items()
        if alias.group in dropped and (alias.group == "augment" or earlier.get("optimizer"))
    ]
    stale += [key_of(name, network) for name in _PLAIN_KEYS if is_made_plain]
    if tree.get("regularization"):
        stale.append(key_of("weight_decay", network))
        (kept.get("optimizer") or {}).pop("weight_decay", None)
    if "optimizer" in anew and "method" in kept["model"]:  # The solver may be another, with other keys.
        kind = options_class(tree | kept)
        read = [key.name for key in fields(kind)] + [*aliases(None)] * (kind.solver == "gradient")
        stale += [key for key in kept["model"] if key not in read]
        if kind.solver != "gradient" or not kept.get("loss"):
            kept = {group: kept[group] for group in kept if group not in GRADIENT_ONLY}
    return kept | {"model": {key: value for key, value in kept["model"].items() if key not in stale}}


def _add_defaults(tree: Tree, network: Network | None) -> None:
    kind = options_class(tree)
    defaults: dict[str, str | None] = {"frontend": "wideband" if network else "lowpass"}
    if kind.solver == "gradient":
        defaults |= GRADIENT_GROUPS | (_PLAIN_GROUPS if tree.get("preset") else {})
        tree.setdefault("module", None)
        if not issubclass(kind, EnsembleOptions):
            tree.setdefault("augment", None)
        elif tree.get("preset"):
            plain = {key_of(name, network): value for name, value in _PLAIN_KEYS.items()}
            tree["model"] = tree["model"] | plain | tree["model"]
    elif idle := [key for key in GRADIENT_ONLY[1:] if tree.get(key) is not None]:
        raise unread(idle[0], tree["model"], kind)
    tree |= {group: load_choice(group, defaults[group]) or None for group in defaults if group not in tree}
    if tree.get("regularization"):
        tree["optimizer"].pop("weight_decay", None)
    tree["model"] = with_defaults(tree["model"], kind, network)


def _with_aliases(tree: Tree, network: Network | None, sources: Sequence[Tree]) -> Draft:
    """Make each alias a reference to its stored key, and store what the `sources` say under either name."""
    draft = Draft(tree)
    for name, (group, key, *_) in aliases(network).items():
        draft.aliases[f"model.{name}"] = f"{group}.{key}"
        tree["model"].pop(name, None)
        if group == "optimizer" or key in (tree[group] or ()):
            tree["model"][name] = f"${{oc.select:{group}.{key},null}}"
        if (tree[group] or {}).get(key) == f"${{model.{name.removeprefix('training_')}}}":
            tree[group][key] = load_choice(group, GRADIENT_GROUPS[group])[
                key
            ]  # The file refers to the alias.
    names = [*draft.aliases, *draft.aliases.values()]
    unsaid = [None, *(f"${{{name}}}" for name in names)]
    for source in sources:
        if values := [
            (key, value) for key, value in flattened(source) if key in names and value not in unsaid
        ]:
            draft.tree = draft.with_values(values, resolve=False)
    return draft


def _check_key(tree: Tree, key: str, *, may_be_new: bool) -> None:
    group, _, name = key.partition(".")
    node = tree.get(group) if name else tree
    if isinstance(node, dict):
        checked_later = name and (may_be_new or group in _CHECKED_BY_SIGNATURE or "_target_" in node)
        if checked_later or (name or group).partition(".")[0] in node:
            return
    if group in GRADIENT_ONLY and (kind := options_class(tree)).solver != "gradient":
        raise unread(group, tree["model"], kind)
    if name and group in MAY_BE_NONE:
        example = "fraction" if group == "split" else choices(group)[0]
        raise InputError(f"{key} needs a choice of {group}. Put one before it, such as {group}={example}.")
    keys = [*map(str, tree), *(path.name for path in CONF.iterdir() if path.is_dir())]
    keys += [f"{top}.{own}" for top, inner in tree.items() if isinstance(inner, dict) for own in inner]
    beside = [other for other in dict.fromkeys(keys) if other.rpartition(".")[0] == key.rpartition(".")[0]]
    moved = [other for other in keys if other.endswith(f".{key}")]
    hint = f"Did you mean {moved[0]}?" if moved else suggestion(key, beside or keys)
    if group != "model" or not name:
        raise InputError(f"There is no setting {key}. {hint}")
    for kind in method_type(tree["model"]["method"]).options_types:
        by_gradient = kind.solver == "gradient"
        if name in [own.name for own in fields(kind)] or (by_gradient and name in aliases(None)):
            hint = f"It needs optimizer={'adamw' if by_gradient else kind.solver}."
    raise UnreadSetting(f"There is no setting {key} for model={tree['model']['name']}. {hint}", key)
