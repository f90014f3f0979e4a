"""The recordings of a study: files, folders, manifests, a named data set or simulated patients."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import find_recordings, open_recording, read_rows, recording_files
from ecg2ecg.io.contents import Hints
from ecg2ecg.io.datasets import dataset_folder
from ecg2ecg.io.text import opening
from ecg2ecg.leads import is_surface
from ecg2ecg.simulation import RHYTHMS, simulate
from ecg2ecg.study.cohort.entry import CohortEntry
from ecg2ecg.study.cohort.manifest import is_manifest, read_manifest
from ecg2ecg.study.results import FILE, SPARE_FILE

_SIGNAL_SUFFIXES = (".hea", ".dat", ".edf", ".bdf", ".mat", ".npy", ".npz", ".inf", ".csv")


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
        """`paths` take the place of the data set's own folder."""
        listed: list[CohortEntry] = []
        files: dict[Path, Path] = {}
        for path in paths or [self._folder()]:
            if path.is_dir():
                files |= {file.resolve(): file.relative_to(path) for file in _recordings_under(path)}
            elif is_manifest(path):
                listed += read_manifest(path, hints)
            else:
                file = _main_file(path)
                files.setdefault(file.resolve(), Path(file.name))
        for file, name in _names(files).items():
            patient = re.search(self.patient, name) or re.search(self.patient, files[file].stem)
            opener = partial(open_recording, file, rate=hints.rate, unit=hints.unit, names=hints.names)
            listed.append(
                CohortEntry(name, (patient and patient[0]) or name, opener, file=file.with_suffix(""))
            )
        for pattern in self.records:
            if not any(fnmatchcase(member.name, pattern) for member in listed):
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


def _main_file(path: Path) -> Path:
    try:
        return recording_files(path)[0]
    except InputError:
        if path.is_file():  # Its rows will say what is wrong with it.
            return path
        raise


def _recordings_under(folder: Path) -> list[Path]:
    """Also the files that are too damaged to be recognized, so that no recording goes missing in silence."""
    found = find_recordings(folder)
    known = {file for main in found for file in recording_files(main)}
    for path in sorted(folder.rglob("*"), key=lambda path: path.suffix != ".hea"):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if hidden or path in known or path.suffix.lower() not in _SIGNAL_SUFFIXES or not path.is_file():
            continue
        if path.match("*.beats.csv") or path.name in (FILE, SPARE_FILE):
            continue
        if path.parent.name == "tables" and (path.parents[1] / FILE).is_file():  # A sweep's report wrote it.
            continue
        if path.suffix.lower() == ".csv" and _is_list(path):
            hint = " To use it as a manifest, name it instead of its folder." if is_manifest(path) else ""
            warn(f"{path} is no recording, so it is passed over.{hint}")
        else:
            found.append(path)
            known.add(path.with_suffix(".dat"))
    if not found:
        raise InputError(f"There is no recording under {folder}. `ecg2ecg inspect FILE` says why of a file.")
    return sorted(found)


def _is_list(path: Path) -> bool:
    """Whether a CSV is a sound table of something other than signals, such as patients."""
    with suppress(InputError):
        rows = read_rows(path) if opening(path) else []
        if len(rows) > 1 and len(rows[0]) == len(rows[1]) > 1:
            return not any(is_surface(cell) or cell.casefold() == "time" for cell in rows[0])
    return False


def _names(files: dict[Path, Path]) -> dict[Path, str]:
    """Each file's path from its folder, without the suffix; or as much more of it as tells it apart."""

    def spellings(file: Path) -> Iterator[str]:
        yield files[file].as_posix().removesuffix(files[file].suffix)
        for depth in range(len(files[file].parts), len(file.parts) + 1):
            yield Path(*file.parts[-depth:]).as_posix()

    uses = Counter(name for file in files for name in {*spellings(file)})
    return {file: next((name for name in spellings(file) if uses[name] == 1), str(file)) for file in files}


def _distinct(members: list[CohortEntry]) -> list[CohortEntry]:
    """Manifests may repeat a name."""
    uses: Counter[str] = Counter()
    for at, member in enumerate(members):
        uses[member.name] += 1
        if uses[member.name] > 1:
            members[at] = replace(member, name=f"{member.name} ({uses[member.name]})")
    return members
