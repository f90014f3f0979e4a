"""The settings that a Lightning checkpoint holds. They are plain values, and loading them imports nothing."""

import sys
import sysconfig
from functools import partial
from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.methods.network import is_plain
from ecg2ecg.settings.hydra_groups import Tree, flattened
from ecg2ecg.settings.keywords import settings_from_keywords
from ecg2ecg.settings.model_keys import GRADIENT_GROUPS
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.user_code import name_of

_SAFE_MODULES = (
    "torch.optim.",
    "torch.nn.modules.loss",
    "torch.nn.functional",
    "ecg2ecg.training.augmentation",
)
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def storable_settings(settings: FitSettings) -> Tree:
    """Return the settings of the module, with a name in the place of each object that has one."""
    left_out = ("trainer", "callbacks", "logger", "split", "module")
    tree = {group: node for group, node in settings.to_dict().items() if group not in left_out}
    for group in GRADIENT_GROUPS:
        if (node := tree.get(group)) and not isinstance(node["_target_"], str):
            make = partial(node["_target_"])
            named = hasattr(make.func, "__qualname__") and not make.args and is_plain(make.keywords)
            tree[group] = (
                make.keywords | node | {"_target_": name_of(make.func)} if named else {"_target_": ""}
            )
    return tree


def restored_settings(tree: Tree, changes: dict[str, Any]) -> FitSettings:
    """Return the stored settings under the `changes`, which are keywords of `lightning_module`."""
    for key, name in flattened(tree):
        group = key.partition(".")[0]
        if (key.endswith("._target_") or key == "module") and group not in changes and not _is_at_hand(name):
            what = ascii(name) if name else "an object"
            raise InputError(
                f"The checkpoint's {group} is {what}, and a checkpoint neither holds nor imports code. "
                f"Give it again, as {group}=."
            )
    return settings_from_keywords(None, tree, **changes)


def _is_at_hand(name: str) -> bool:
    """Return whether it names a loss, an optimizer or the like, or code that the user has imported."""
    if name in [
        f"ecg2ecg.training.{own}" for own in ("schedule.warmup_linear", "Remix", "evidence.Evidence")
    ]:
        return True
    parent, _, last = str(name).rpartition(".")
    found = getattr(sys.modules.get(parent), last, None)
    module = getattr(found, "__module__", None) or ""
    file = getattr(sys.modules.get(module), "__file__", None)
    users = module == "__main__" or bool(
        file and not file.startswith(_LIBRARY_FOLDERS) and not module.startswith("ecg2ecg")
    )
    return callable(found) and (users or module.startswith(_SAFE_MODULES))
