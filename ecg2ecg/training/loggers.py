"""The loggers of `logger=wandb` and `logger=mlflow`.

Each fit is a run of its own, which holds the fit's settings. Both libraries report their own use to their
makers. That is turned off, unless the user has set the variable that does so.
"""

import os
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from filelock import FileLock
from lightning.pytorch.loggers import MLFlowLogger, WandbLogger

from ecg2ecg.errors import InputError


class Wandb(WandbLogger):
    """Records no command line and no console, as the name of a recording may be a patient's."""

    def __init__(
        self, fit_settings: dict[str, Any], save_dir: str = ".", offline: bool = True, **arguments: Any
    ) -> None:
        _require("wandb")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        Path(save_dir).mkdir(parents=True, exist_ok=True)
        self.ends_the_run = wandb.run is None  # A user's script may have begun one.
        quiet = {"x_disable_meta": True, "console": "off", "silent": True, "symlink": False}
        arguments = {"settings": quiet, "resume": None} | ({"mode": "offline"} if offline else {}) | arguments
        super().__init__(save_dir=save_dir, **arguments)
        self.log_hyperparams(fit_settings)

    def finalize(self, status: str) -> None:
        super().finalize(status)
        if self.ends_the_run:
            self.experiment.finish(exit_code=int(status != "success"))


class MLflow(MLFlowLogger):
    """By default, logs to the database that `mlflow ui` opens in the working folder."""

    def __init__(
        self, fit_settings: dict[str, Any], tracking_uri: str | None = None, **arguments: Any
    ) -> None:
        _require("mlflow")
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        turn: AbstractContextManager = nullcontext()
        if not (tracking_uri := tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")):
            database = Path("mlflow.db").resolve()
            tracking_uri, turn = f"sqlite:///{database}", FileLock(f"{database}.lock")
        with turn:  # The workers of a sweep would all create the tables and the experiment at once.
            super().__init__(tracking_uri=tracking_uri, **arguments)
            self.log_hyperparams(fit_settings)


def _require(extra: str) -> None:
    if find_spec(extra) is None:
        raise InputError(f"logger={extra} is not installed. Run: pip install 'ecg2ecg[{extra}]'")
