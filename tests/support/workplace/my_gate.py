import os
import time
from pathlib import Path

from lightning import Callback


class Gate(Callback):
    """Notes each fit's k and process in `begun`, and holds the fit while there is a file `holdK`."""

    def on_train_batch_start(self, trainer, module, *_):
        k = module.settings.model.k
        task = "_".join(os.environ.get(f"SLURM_ARRAY_{part}_ID", "") for part in ("JOB", "TASK"))
        with Path("begun").open("a") as file:
            print(k, os.getpid(), task, file=file)
        while Path(f"hold{k}").exists():
            time.sleep(0.1)
