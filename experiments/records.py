"""The public recordings that the experiments read."""

import os
import sys
from pathlib import Path

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.training.config import compose_config, split_from


def records(database: str) -> dict[str, Recording]:
    headers = sorted(Path(os.environ.get("ECG2ECG_DATA", ""), database).rglob("*.hea"))
    if not headers:
        sys.exit(f"Set ECG2ECG_DATA to the folder that holds {database}.")
    return {header.stem: ecg2ecg.read(header) for header in headers}


def iafdb() -> dict[str, tuple[Recording, Recording]]:
    """Each record's training and test span, under `split=benchmark`."""
    split = split_from(compose_config(["split=benchmark"]))
    assert split
    return {name: split.apply(recording, [], 0) for name, recording in records("iafdb").items()}
