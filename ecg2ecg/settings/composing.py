"""Composing the settings of a fit, as plain dicts.

Hydra merges the files, each over the one before: the groups, a preset, an earlier run's groups in the place
of those, and the experiment. It does so once for each choice of groups. The overridden values are then set
here, since Hydra takes as long for one configuration as a sweep takes for a small fit.
"""

import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.errors import InputError
from ecg2ecg.methods import NAMES, method_type
from ecg2ecg.methods.options import Options
from ecg2ecg.methods.parts.ensemble import EnsembleOptions
from ecg2ecg.settings import compat, hydra_groups, model_keys
from ecg2ecg.settings.hydra_groups import BY_MODEL, CONF, MAY_BE_NONE, Tree, choices, is_group, load_choice
from ecg2ecg.settings.model_keys import GRADIENT_GROUPS, GRADIENT_ONLY, Network, options_class, unread
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.user_code import check_arguments, find, suggestion

_DECAY_IS_SET = "regularization=evidence sets the decay. Leave out optimizer.weight_decay."
_CHECKED_BY_SIGNATURE = ("trainer", "callbacks", "logger", *GRADIENT_GROUPS)
_OF_THE_MODEL = ("frontend", *GRADIENT_ONLY)  # Another model does not inherit these from an earlier run.


@dataclass
class Draft:
    """Settings whose groups are chosen, and whose values may still be overridden.

    Attributes:
        unread: The groups, or a sweep's keys, that the model does not read, each with the error that says so.
    """

    tree: Tree
    network: Network | None
    unread: dict[str, InputError] = field(default_factory=dict)

    def with_values(self, values: compat.Values, *, resolve: bool = True) -> Tree:
        """Return the settings with each `group.key` set. With a leading +, the key may be new."""
        tree: Any = deepcopy(self.tree)
        nested = {}
        for written, value in compat.under_true_names(values, tree, self.network).items():
            key = written.lstrip("+")
            group, _, name = key.partition(".")
            self._check(key, may_be_new=key != written or group in _CHECKED_BY_SIGNATURE)
            if value is None and key in compat.old_names(None).values():  # Its own default then holds.
                tree[group].pop(name, None)
            elif name and not name.isidentifier():
                nested[key] = value
            else:
                (tree[group] if name else tree)[name or group] = value
        if not resolve or not (nested or re.search(r"\$\{|\?\?\?", repr(tree))):
            return tree  # OmegaConf has nothing to resolve, and would take longer than a small fit.
        try:
            config = OmegaConf.create(compat.with_old_names(tree, self.network))
            for key, value in nested.items():
                OmegaConf.update(config, key, value, merge=False)
            resolved: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        except (OmegaConfBaseException, ValueError, TypeError) as error:
            key, cause = getattr(error, "full_key", None) or "A setting", str(error).splitlines()[0]
            raise InputError(f"{key} is wrong: {cause}. See docs/commands.md.") from error
        return resolved | {"model": {key: resolved["model"][key] for key in tree["model"]}}

    def all_read(self) -> "Draft":
        """Return the draft, or refuse a chosen group that the model does not read."""
        for error in self.unread.values():
            raise error
        return self

    def refusal(self, key: str) -> InputError | None:
        """Return the error that says why nothing reads the key, or None if something does."""
        try:
            [true_name] = compat.under_true_names([(key, None)], self.tree, self.network)
            self._check(true_name)
        except InputError as error:
            return error
        return None

    def _check(self, key: str, *, may_be_new: bool = False) -> None:
        tree, (group, _, name) = self.tree, key.partition(".")
        node, own = (tree.get(group), name.partition(".")[0]) if name else (tree, group)
        if key == "optimizer.weight_decay" and tree.get("regularization"):
            raise InputError(_DECAY_IS_SET)
        if group in GRADIENT_ONLY and (kind := options_class(tree)).solver != "gradient":
            raise unread(group, tree["model"], kind)
        if not isinstance(node, dict):
            if group in MAY_BE_NONE:
                example = f"{group}={'fraction' if group == 'split' else choices(group)[0]}"
                raise InputError(f"{key} needs a choice of {group}. Put one before it, such as {example}.")
        elif own in node or (name and (may_be_new or group == "trainer")):
            return None
        elif group == "model" and self.network:
            return check_arguments(self.network, [own], group, skip=2)
        elif "_target_" in node:
            return check_arguments(find(node["_target_"]), [own], group)
        raise _no_such_key(tree, key)


def compose(
    overrides: Sequence[str],
    name: str = "fit",
    *,
    config_dir: Path | None = None,
    earlier: Mapping[str, Any] | None = None,
) -> Tree:
    """Return all the settings that the overrides give, on top of the file `name` in conf."""
    groups, values = hydra_groups.split_overrides(overrides, config_dir)
    return compose_groups(groups, name, config_dir=config_dir, earlier=earlier).all_read().with_values(values)


def compose_groups(
    groups: Mapping[str, str],
    name: str = "fit",
    *,
    config_dir: Path | None = None,
    earlier: Mapping[str, Any] | None = None,
    given: Mapping[str, Tree] | None = None,
    network: Network | None = None,
) -> Draft:
    """Return the chosen groups, with the keys that the model reads and no others.

    Args:
        earlier: The settings of an earlier run. They replace every group that is not chosen anew.
        given: For each group that Python gives as an object, the content of a file that stands for it.
        network: The class that the model's `_target_` names, if Python gave it.
    """
    groups, stored = with_stored_files(groups, earlier, given, network)
    compat.prefer_own_loggers(groups, stored, config_dir)
    tree, chosen = hydra_groups.load_groups(groups, name, config_dir, stored)
    if tree.get("preset") and chosen["preset"] == "earlier" and chosen["model"] != "earlier":
        # An earlier run's preset acts on the new model too.
        tree, chosen = hydra_groups.load_groups(groups | {"preset": tree["preset"]}, name, config_dir, stored)
    for group in ("model", "frontend", *_CHECKED_BY_SIGNATURE):
        may_be = () if group == "model" else (None, BY_MODEL)
        if not (isinstance(tree.get(group), dict) or tree.get(group) in may_be):
            raise InputError(f"{group} must hold keys and values. See docs/commands.md.")
    experiment = load_choice("experiment", chosen["experiment"], config_dir)
    commanded = {group: load_choice(group, groups[group], config_dir) for group in groups}
    model_file = load_choice("model", chosen["model"], config_dir)
    compat.translate_groups(tree, chosen, commanded, model_file, experiment)

    draft = Draft(tree, model_keys.network_class(tree["model"], network))
    # Another optimizer may be another solver, which does not read all that the earlier run had.
    kind = _drop_unread(draft, [earlier] if earlier and chosen["optimizer"] not in (None, "earlier") else [])
    _add_missing(tree, kind, draft.network)
    if kind.solver == "gradient":
        for values in compat.translate_keys(tree, draft.network, experiment, chosen):
            draft.tree = draft.with_values(values, resolve=False)
    if not draft.network and (unknown := draft.tree["model"].keys() - kind.__dataclass_fields__):
        raise _no_such_key(tree, f"model.{min(map(str, unknown))}")
    return draft


def with_stored_files(
    groups: Mapping[str, str],
    earlier: Mapping[str, Any] | None,
    given: Mapping[str, Tree] | None = None,
    network: Network | None = None,
) -> tuple[dict[str, str], dict[str, Tree]]:
    """Return the choices, and the files through which Hydra gets an earlier run and Python's objects."""
    groups = {**groups, **dict.fromkeys(given or (), "given")}
    stored = {f"{group}/given": file for group, file in (given or {}).items()}
    if not earlier:
        return groups, stored
    outdated = ("model", *_OF_THE_MODEL) if "model" in groups else ()
    run = compat.translate_run({key: earlier[key] for key in earlier if key not in outdated}, network)
    if run.get("regularization") and isinstance(run.get("optimizer"), dict):
        run["optimizer"] = _with_usual_decay(run["optimizer"])
    # The model's file chooses the groups that belong to it, so they go wherever another model is chosen.
    model: Tree = {"defaults": [] if "frontend" in run else [{"override /frontend": "wideband"}]}
    rest: Tree = {"defaults": []}
    for key, node in run.items():
        if key not in FitSettings.__dataclass_fields__:
            raise InputError(f"There is no setting {key}, so nothing would read it. Leave it out.")
        file = model if key in _OF_THE_MODEL else rest
        if is_group(key):
            file["defaults"].append({f"override /{key}": "earlier"})
            file = stored[f"{key}/earlier"] = model if key == "model" else {}
        file[key] = node
    return groups | {"earlier": "run"}, stored | {"earlier/run": rest}


def _with_usual_decay(optimizer: Tree) -> Tree:
    """Give the optimizer of a run under the evidence its file's decay, which holds if the evidence goes."""
    files = (load_choice("optimizer", name) for name in choices("optimizer"))
    usual = {file["_target_"]: file.get("weight_decay") for file in files}.get(optimizer.get("_target_"))
    if optimizer.get("weight_decay") not in (None, usual):
        raise InputError(_DECAY_IS_SET)
    return optimizer if usual is None else optimizer | {"weight_decay": usual}


def _drop_unread(draft: Draft, inherited: list[Mapping[str, Any]]) -> type[Options]:
    """Take out what the model's solver does not read, and return the dataclass of that solver's keys.

    A value goes in silence if the user did not ask for it: it is `inherited`, the preset's, or a default.
    """
    tree, model = draft.tree, draft.tree["model"]
    try:
        kind = options_class(tree)
    except InputError as error:
        draft.unread["optimizer"], tree["optimizer"] = error, None
        kind = options_class(tree)
    if tree.get("preset"):
        inherited.append(plain := load_choice("preset", "plain") | {"loss": load_choice("loss", "mse")})
        if taken := [key for key in plain["model"] if model_keys.key_of(key, draft.network) != key]:
            raise InputError(f"preset=plain would set your network's argument {taken[0]}. Rename that.")
    if not draft.network:
        solvers = [model_keys.option_defaults(one) for one in method_type(model["method"]).options_types]
        unasked = [item for keys in (*solvers, *(one["model"] for one in inherited)) for item in keys.items()]
        read = [f"model.{key.name}" for key in fields(kind)]
        read += compat.old_names(None) if kind.solver == "gradient" else ()
        idle = [key for key in model if f"model.{key}" not in read and (key, model[key]) in unasked]
        tree["model"] = {key: model[key] for key in model if key not in idle}
    for group in GRADIENT_ONLY[1:] if kind.solver != "gradient" else ():
        if tree.pop(group, None) not in (None, BY_MODEL, *(one.get(group) for one in inherited)):
            draft.unread[group] = unread(group, model, kind)
    return kind


def _add_missing(tree: Tree, kind: type[Options], network: Network | None) -> None:
    """Add the keys and the groups that the model's file has left open, as a user's own file may."""
    model = model_keys.with_defaults(tree["model"], kind, network)
    tree["model"] = {key: value for key, value in model.items() if not network or value != MISSING}
    tree["frontend"] = tree.get("frontend") or load_choice("frontend", "wideband" if network else "lowpass")
    if kind.solver != "gradient":
        return
    remixes = issubclass(kind, EnsembleOptions)
    defaults = hydra_groups.default_choices() | ({} if remixes else {"augment": None})
    for group in GRADIENT_ONLY:
        if tree.setdefault(group, None) == BY_MODEL or (group in ("optimizer", "loss") and not tree[group]):
            tree[group] = load_choice(group, defaults.get(group)) or None
    if tree["regularization"]:
        tree["optimizer"].pop("weight_decay", None)


def _no_such_key(tree: Tree, key: str) -> InputError:
    """Return the error for a key that the settings lack, with the likeliest remedy."""
    (group, _, name), model = key.rpartition("."), tree["model"]
    keys = [*map(str, tree), *(path.name for path in CONF.iterdir() if is_group(path.name))]
    keys += [f"{top}.{own}" for top, inner in tree.items() if isinstance(inner, dict) for own in inner]
    beside = [other for other in dict.fromkeys(keys) if other.rpartition(".")[0] == group and other != key]
    kinds = [kind for method in NAMES for kind in method_type(method).options_types]
    keys += [f"model.{own.name}" for kind in kinds for own in fields(kind)]
    near = [other for other in keys if other.endswith(f".{key}")] or get_close_matches(key, keys, 1, 0.85)
    hint = f"Did you mean {near[0]}?" if near and near[0] != key else suggestion(key, beside)
    if group != "model" or "method" not in model:
        return InputError(f"There is no setting {key}. {hint}")
    for kind in method_type(model["method"]).options_types:
        if name in kind.__dataclass_fields__:
            hint = f"It needs optimizer={'adamw' if kind.solver == 'gradient' else kind.solver}."
    return InputError(f"There is no setting {key} for model={model.get('name')}. {hint}")
