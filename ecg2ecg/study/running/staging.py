"""Keeping recordings and models where a sweep's workers find them, each under a digest of its content."""

import hashlib
import json
import pickle
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording

STAGING = ".staging"  # within the sweep's folder


def stage(recording: Recording, staging: Path) -> str:
    """Write the recording, and return its name: a digest of its samples, a dash, and one of all the rest."""
    parts = np.ascontiguousarray(recording.signals).data, repr({**vars(recording), "signals": None}).encode()
    name = "-".join(hashlib.sha256(part).hexdigest()[:20] for part in parts)
    staging.mkdir(exist_ok=True)
    with moved_into_place(staging / name, staging) as path, path.open("wb") as file:
        pickle.dump(recording, file, protocol=5)
    return name


def staged(staging: Path, name: str) -> Recording:
    return pickle.loads((staging / name).read_bytes())


def stage_model(model: Model, staging: Path) -> str:
    """Write the model, and return its name."""
    model.save(path := staging / "init")
    return path.replace(staging / hashlib.sha256(path.read_bytes()).hexdigest()[:20]).name


@contextmanager
def moved_into_place(path: Path, staging: Path) -> Iterator[Path]:
    """Yield a file to write in `staging`, which then replaces `path` at once.

    `atomic.staged_file` would list the folder for each file, and a sweep's folders hold a great many.
    """
    partial = staging / f"partial-{secrets.token_hex(8)}"
    yield partial
    path.parent.mkdir(exist_ok=True)
    partial.replace(path)


def write_json(path: Path, content: dict[str, Any], staging: Path) -> None:
    with moved_into_place(path, staging) as file:
        file.write_text(json.dumps(content, separators=(",", ":")), encoding="utf-8")


def clear(staging: Path, *, keep_logs: bool) -> None:
    """Remove the staged signals and models. Unless `keep_logs`, remove the tasks and their logs too."""
    for file in filter(Path.is_file, staging.glob("*")):
        with suppress(OSError):
            file.unlink()
    if not keep_logs:
        shutil.rmtree(staging, ignore_errors=True)
