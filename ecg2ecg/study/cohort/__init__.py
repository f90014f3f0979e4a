"""The recordings of a study: files, folders, manifests, a named data set or simulated patients."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from ecg2ecg.errors import InputError
from ecg2ecg.io import open_recording, recordings_at
from ecg2ecg.io.contents import Hints
from ecg2ecg.io.datasets import dataset_folder
from ecg2ecg.settings.hydra_groups import load_choice
from ecg2ecg.simulation import RHYTHMS, simulate
from ecg2ecg.study.cohort.entry import CohortEntry
from ecg2ecg.study.cohort.manifest import is_manifest, read_manifest


@dataclass
class Simulated:
    """The keys of conf/data/simulated.yaml."""

    rhythm: str
    patients: int
    duration_s: float
    ectopy_from_s: float
    onset_s: float

    def __post_init__(self) -> None:
        if self.rhythm not in RHYTHMS:
            raise InputError(f"data.rhythm is {self.rhythm!r}. Choose one of: {', '.join(RHYTHMS)}.")
        if self.patients < 1 or not 1 <= self.duration_s <= 7200:
            raise InputError("data.patients must be 1 or more, and data.duration_s from 1 to 7200.")

    def members(self, paths: Sequence[Path], hints: Hints) -> list[CohortEntry]:
        if paths:
            raise InputError(f"data=simulated reads no file. Leave out either that or {paths[0]}.")
        make = partial(
            simulate,
            self.rhythm,
            duration=self.duration_s,
            ectopy_from=self.ectopy_from_s,
            onset=self.onset_s,
        )
        return [
            CohortEntry(f"sim{seed}_{self.rhythm}", f"sim{seed}", partial(make, seed=seed))
            for seed in range(self.patients)
        ]


@dataclass
class Files:
    """The keys of the other YAML files in conf/data."""

    dataset: str | None
    records: list[str]
    patient: str

    def __post_init__(self) -> None:
        try:
            re.compile(self.patient)
        except re.error as error:
            raise InputError(f"data.patient is no regular expression: {error}. Correct it.") from None

    def members(self, paths: Sequence[Path], hints: Hints) -> list[CohortEntry]:
        """Return the cohort. `paths` take the place of the data set's own folder."""
        listed: list[CohortEntry] = []
        files: dict[Path, Path] = {}
        for path in paths or [self._folder()]:
            if path.is_dir():
                files |= {file.resolve(): file.relative_to(path) for file in recordings_at(path)}
            elif is_manifest(path):
                listed += read_manifest(path, hints)
            else:
                [file] = recordings_at(path)
                files.setdefault(file.resolve(), Path(file.name))
        for file, name in _names(files).items():
            patient = re.search(self.patient, name) or re.search(self.patient, files[file].stem)
            opener = partial(open_recording, file, rate=hints.rate, unit=hints.unit, names=hints.names)
            listed.append(
                CohortEntry(name, (patient and patient[0]) or name, opener, file=file.with_suffix(""))
            )
        for pattern in self.records:
            if not any(fnmatchcase(entry.name, pattern) for entry in listed):
                raise InputError(f"No recording matches {pattern!r}. Names look like {listed[0].name}.")
        return _distinct([one for one in listed if any(fnmatchcase(one.name, p) for p in self.records)])

    def _folder(self) -> Path:
        if self.dataset is None:
            raise InputError("Name recordings, folders or a manifest, or a data set such as data=simulated.")
        if not (folder := dataset_folder(self.dataset)).is_dir():
            raise InputError(
                f"There is no folder {folder}. Run `ecg2ecg fetch {self.dataset}`, or set ECG2ECG_DATA."
            )
        return folder


def cohort_in(paths: Sequence[Path], hints: Hints) -> list[CohortEntry]:
    """Return the recordings of these files and folders, each with the patient that a sweep would give it."""
    return Files(**load_choice("data", "files")).members(paths, hints)


def _names(files: dict[Path, Path]) -> dict[Path, str]:
    """Return each file's path from its folder, without the suffix, or as much more as tells it apart."""

    def spellings(file: Path) -> Iterator[str]:
        yield files[file].as_posix().removesuffix(files[file].suffix)
        for depth in range(len(files[file].parts), len(file.parts) + 1):
            yield Path(*file.parts[-depth:]).as_posix()

    uses = Counter(name for file in files for name in {*spellings(file)})
    return {file: next((name for name in spellings(file) if uses[name] == 1), str(file)) for file in files}


def _distinct(entries: list[CohortEntry]) -> list[CohortEntry]:
    """Number the names that manifests repeat."""
    uses: Counter[str] = Counter()
    for at, entry in enumerate(entries):
        uses[entry.name] += 1
        if uses[entry.name] > 1:
            entries[at] = replace(entry, name=f"{entry.name} ({uses[entry.name]})")
    return entries
