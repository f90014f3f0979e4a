"""The checkpoint from which an interrupted fit goes on, and the settings that any checkpoint holds.

Those are plain values, and loading them imports nothing.
"""

import hashlib
import math
import sys
import sysconfig
import time
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

from ecg2ecg.atomic import staged_file
from ecg2ecg.errors import InputError, warn
from ecg2ecg.methods.network import is_plain
from ecg2ecg.settings.code_digest import code_digest
from ecg2ecg.settings.hydra_groups import Tree, flattened
from ecg2ecg.settings.keywords import settings_from_keywords
from ecg2ecg.settings.model_keys import GRADIENT_GROUPS
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.user_code import name_of

_PATTERN = "unfinished-{}.ckpt"
_EVERY_S = 5
_SAFE_MODULES = (
    "torch.optim.",
    "torch.nn.modules.loss",
    "torch.nn.functional",
    "ecg2ecg.training.augmentation",
)
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
_OUR_OWN = [f"ecg2ecg.training.{name}" for name in ("schedule.warmup_linear", "Remix", "evidence.Evidence")]


class Unfinished(Callback):
    """Saves at the end of an epoch, every few seconds; not at the interruption, which may come in mid-step.

    The file is named for the settings, the code, the signal and the starting weights, so no other fit
    takes it up.
    """

    def __init__(self, module: Any, folder: Path) -> None:
        digest = hashlib.sha256(f"{code_digest(module.settings)} {module.settings!r}".encode())
        examples = module.examples
        for tensor in (examples.inputs.features, examples.ecg, *module.state_dict().values()):
            digest.update(tensor.contiguous().view(-1).view(torch.uint8).numpy().data)
        self.path, self.saved_at = folder / _PATTERN.format(digest.hexdigest()[:12]), -math.inf

    def resume_from(self) -> Path | None:
        """Return the checkpoint that an interruption of this same fit left, if there is one."""
        if not self.path.is_file():
            return None
        if not _is_intact(self.path):
            warn(f"The checkpoint {self.path} is damaged, so the fit starts anew.")
            return None
        print(f"Resuming the interrupted fit from {self.path}. Delete that to start anew.", file=sys.stderr)
        return self.path

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.should_stop and time.monotonic() - self.saved_at > _EVERY_S:
            with staged_file(self.path) as staged:
                trainer.save_checkpoint(staged)
            self.saved_at = time.monotonic()


def _is_intact(path: Path) -> bool:
    """Verify the checksums of the checkpoint's zip archive, which torch writes but never reads."""
    try:
        with zipfile.ZipFile(path) as archive:
            has_state = any(name.endswith("/data.pkl") for name in archive.namelist())
            return has_state and archive.testzip() is None
    except (zipfile.BadZipFile, OSError, ValueError, EOFError, NotImplementedError):
        return False


def unfinished(folder: Path) -> list[Path]:
    return list(folder.glob(_PATTERN.format("*")))


def storable_settings(settings: FitSettings) -> Tree:
    """Return the settings of the module, with a name in the place of each object that has one."""
    left_out = ("trainer", "callbacks", "logger", "split", "module")
    tree = {group: node for group, node in settings.to_dict().items() if group not in left_out}
    for group in GRADIENT_GROUPS:
        if (node := tree.get(group)) and not isinstance(node["_target_"], str):
            make = partial(node["_target_"])
            named = hasattr(make.func, "__qualname__") and not make.args and is_plain(make.keywords)
            target = name_of(make.func) if named else ""
            tree[group] = (make.keywords | node if named else {}) | {"_target_": target}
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
    parent, _, last = str(name).rpartition(".")
    found = getattr(sys.modules.get(parent), last, None)
    module = getattr(found, "__module__", None) or ""
    file = getattr(sys.modules.get(module), "__file__", None)
    is_users_file = bool(file and not file.startswith(_LIBRARY_FOLDERS) and not module.startswith("ecg2ecg"))
    is_safe = is_users_file or module == "__main__" or module.startswith(_SAFE_MODULES)
    return name in _OUR_OWN or (callable(found) and is_safe)
