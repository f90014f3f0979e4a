"""Keeping recordings and models where a sweep's workers find them, each under a digest of its content."""

import hashlib
import pickle
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording


def stage(recording: Recording, staging: Path) -> str:
    """Write the recording, and return its name: a digest of its samples, and then one of all the rest."""
    parts = np.ascontiguousarray(recording.signals).data, repr({**vars(recording), "signals": None}).encode()
    name = "-".join(hashlib.sha256(part).hexdigest()[:20] for part in parts)
    staging.mkdir(exist_ok=True)
    with moved_into_place(staging / name, staging) as path, path.open("wb") as file:
        pickle.dump(recording, file, protocol=5)
    return name


def samples_digest(name: str) -> str:
    """Return the part of a staged recording's name that every copy of its signal shares."""
    return name.partition("-")[0]


def staged(staging: Path, name: str) -> Recording:
    return pickle.loads((staging / name).read_bytes())


@contextmanager
def moved_into_place(path: Path, staging: Path) -> Iterator[Path]:
    """Yield a file to write in `staging`, which then replaces `path` at once.

    `atomic.staged_file` would list the folder for each file, and a sweep's folders hold a great many.
    """
    partial = staging / f"partial-{secrets.token_hex(8)}"
    yield partial
    path.parent.mkdir(exist_ok=True)
    partial.replace(path)


def stage_model(model: Model, staging: Path) -> str:
    """Write the model, and return its name."""
    model.save(path := staging / "init")
    return path.replace(staging / hashlib.sha256(path.read_bytes()).hexdigest()[:20]).name
