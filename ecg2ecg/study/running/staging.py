"""Keeping recordings and models where a sweep's workers find them, each under a digest of its content."""

import hashlib
import pickle
from pathlib import Path

import numpy as np

from ecg2ecg.atomic import staged_file
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording


def stage(recording: Recording, staging: Path) -> str:
    """Write the recording, and return its name."""
    digest = hashlib.sha256(np.ascontiguousarray(recording.signals).data)
    digest.update(repr({**vars(recording), "signals": None}).encode())
    name = digest.hexdigest()[:20]
    with staged_file(staging / name) as path, path.open("wb") as file:
        pickle.dump(recording, file, protocol=5)
    return name


def staged(staging: Path, name: str) -> Recording:
    return pickle.loads((staging / name).read_bytes())


def stage_model(model: Model, staging: Path) -> str:
    """Write the model, and return its name."""
    model.save(path := staging / "init")
    return path.replace(staging / hashlib.sha256(path.read_bytes()).hexdigest()[:20]).name
