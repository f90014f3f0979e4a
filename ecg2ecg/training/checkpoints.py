"""The checkpoint from which an interrupted fit goes on."""

import hashlib
import math
import sys
import time
import zipfile
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

from ecg2ecg.atomic import staged_file
from ecg2ecg.errors import warn
from ecg2ecg.settings.code_digest import code_digest
from ecg2ecg.training.modules.base import PatientModule

_PATTERN = "unfinished-{}.ckpt"
_EVERY_S = 5


class Unfinished(Callback):
    """Saves at the end of an epoch, every few seconds; not at the interruption, which may come in mid-step.

    The file is named for the settings, the code, the signal and the starting weights, so no other fit
    takes it up.
    """

    def __init__(self, module: PatientModule, folder: Path) -> None:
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
            return archive.testzip() is None and any(
                name.endswith("/data.pkl") for name in archive.namelist()
            )
    except (zipfile.BadZipFile, OSError, ValueError, EOFError, NotImplementedError):
        return False


def unfinished(folder: Path) -> list[Path]:
    return list(folder.glob(_PATTERN.format("*")))
