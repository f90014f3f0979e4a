"""The checkpoint from which an interrupted fit goes on."""

import hashlib
import math
import sys
import time
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.training.modules.base import PatientModule

_PATTERN = "unfinished-{}.ckpt"
_EVERY_S = 5


class Unfinished(Callback):
    """Saves at the end of an epoch, every few seconds. A signal may strike in mid-step, so not then.

    The file is named for the settings, the signal and the starting weights, so no other fit takes it up.
    """

    def __init__(self, module: PatientModule, folder: Path) -> None:
        digest = hashlib.sha256(f"{__version__} {module.settings!r}".encode())
        examples = module.examples
        for tensor in (examples.inputs.features, examples.ecg, *module.state_dict().values()):
            digest.update(tensor.contiguous().view(-1).view(torch.uint8).numpy().data)
        self.path, self.saved_at = folder / _PATTERN.format(digest.hexdigest()[:12]), -math.inf

    def resume_from(self) -> Path | None:
        """Return the checkpoint that an interruption of this same fit left, if there is one."""
        if not self.path.is_file():
            return None
        print(f"Resuming the interrupted fit from {self.path}. Delete that to start anew.", file=sys.stderr)
        return self.path

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.should_stop and time.monotonic() - self.saved_at > _EVERY_S:
            with staged_file(self.path) as staged:
                trainer.save_checkpoint(staged)
            self.saved_at = time.monotonic()


def unfinished(folder: Path) -> list[Path]:
    return list(folder.glob(_PATTERN.format("*")))
