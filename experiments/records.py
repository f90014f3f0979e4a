"""The public recordings that the experiments read, by name, so that a full download gives the same tables."""

import sys
from pathlib import Path

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.io.datasets import dataset_folder
from ecg2ecg.settings import compose_settings

NAMES = {
    "iafdb": [
        *("iaf1_afw", "iaf1_ivc", "iaf1_svc", "iaf1_tva"),
        *("iaf2_afw", "iaf2_ivc", "iaf2_svc", "iaf2_tva"),
        *("iaf3_ivc", "iaf3_svc", "iaf3_tva"),
        *("iaf8_ivc", "iaf8_svc", "iaf8_tva"),
    ],
    "ptbdb": ["patient001/s0010_re", "patient005/s0031lre", "patient104/s0306lre", "patient116/s0302lre"],
    "mitdb": ["100", "106", "119", "208", "217"],
    "ptb-xl": [f"records500/00000/{n:05}_hr" for n in (*range(1, 137), 138, 144, *range(146, 201))],
}
BIPOLES = ["CS12", "CS34", "CS56", "CS78", "CS90"]  # iafdb's electrograms


def header(database: str, name: str) -> Path:
    path = dataset_folder(database) / f"{name}.hea"
    if not path.is_file():
        sys.exit(f"{path} is missing. Set ECG2ECG_DATA, or get it with: ecg2ecg fetch {database}")
    return path


def headers(database: str) -> list[Path]:
    return [header(database, name) for name in NAMES[database]]


def records(database: str) -> dict[str, Recording]:
    return {path.stem: ecg2ecg.read(path) for path in headers(database)}


def cohort(database: str) -> list[str]:
    """The same records, as the settings of a sweep."""
    return [f"data={database}", f"data.records={NAMES[database]}"]


def iafdb() -> dict[str, tuple[Recording, Recording]]:
    """Each record's training and test span, under `split=benchmark`."""
    split = compose_settings(["split=benchmark"]).split
    assert split
    return {name: split.apply(recording, [], 0) for name, recording in records("iafdb").items()}
