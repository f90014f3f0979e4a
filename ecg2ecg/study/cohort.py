"""The recordings of a study: files, folders, manifests, a named data set or simulated patients."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import open_recording, read_rows, recordings_at
from ecg2ecg.io.contents import Hints
from ecg2ecg.io.datasets import dataset_folder
from ecg2ecg.io.text import number, opening
from ecg2ecg.recording import Recording, Source, find_channel, sample_span
from ecg2ecg.settings.hydra_groups import load_choice
from ecg2ecg.simulation import RHYTHMS, simulate

# A manifest is a table that gives each recording's patient, and maps its channel names.
_COLUMNS = ("recording", "patient", "rate", "unit", "start", "stop")
_SYNONYMS = {"path": "recording", "file": "recording"}


@dataclass(frozen=True)
class CohortEntry:
    """A recording that has not been read yet.

    Attributes:
        channels: For each name that the cohort uses, the name in this recording.
        start, stop: The span to use, in seconds.
    """

    name: str
    patient: str
    open: Callable[[], Source]
    channels: Mapping[str, str] = field(default_factory=dict)
    start: float | None = None
    stop: float | None = None
    file: Path | None = None

    def overlaps(self, other: "CohortEntry") -> bool:
        """Return whether the two are spans of one file that share some time."""
        starts, stops = (self.start or 0, other.start or 0), (self.stop or math.inf, other.stop or math.inf)
        return self.file is not None and self.file == other.file and max(starts) < min(stops)

    def take(self, source: Source, limit_s: float | None) -> Recording:
        """Return the span, or its first `limit_s` seconds, under the cohort's channel names."""
        first, last = sample_span(source, self.start, self.stop)
        if limit_s:
            last = min(last, first + round(min(limit_s * source.rate, source.samples)) + 1)
        recording = source.take(first, last)
        renamed = {find_channel(recording.names, own): name for name, own in self.channels.items()}
        return replace(recording, names=[renamed.get(row, own) for row, own in enumerate(recording.names)])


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


def is_manifest(path: Path) -> bool:
    """Return whether a row near the top has a column `recording`, and another beside it."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt") or not path.is_file():
        return False
    for line in opening(path).splitlines()[:10]:
        columns = {_column(cell.strip('" ')) for cell in re.split("[,;\t]", line)}
        if "recording" in columns and columns & {*_COLUMNS[1:]}:
            return True
    return False


def read_manifest(path: Path, hints: Hints) -> list[CohortEntry]:
    """Return its recordings. Paths are relative to its folder, and the `hints` fill the empty cells."""
    rows = read_rows(path)
    top = next((at for at, row in enumerate(rows) if {"recording", "patient"} <= {*map(_column, row)}), None)
    if top is None:
        raise InputError(f"{path} lacks the column `recording` or `patient`. A manifest needs both.")
    header = [_column(cell) for cell in rows[top]]
    if repeated := sorted({name for name in header if name and header.count(name) > 1}):
        raise InputError(f"{path} has several columns named {repeated[0]!r}. Keep one.")
    if unused := [name for name in header if name and name not in _COLUMNS and name[:8] != "channel "]:
        warn(f"{path}: {', '.join(unused)} is not used. To map a channel, head its column `channel NAME`.")
    entries = []
    for row in rows[top + 1 :]:
        cells = {name: cell for name, cell in zip(header, row, strict=False) if cell}
        if row[0].startswith("# ") or not cells:
            continue
        try:
            if any(row[len(header) :]):
                raise InputError("has more cells than the header. Put quotes around a name with a comma.")
            entries.append(_entry(cells, path.parent, hints))
        except InputError as error:
            raise InputError(f"{path}: the row of {next(filter(None, row))!r} {error}") from None
    if not entries:
        raise InputError(f"{path} lists no recording. Add a row for each.")
    return entries


def _column(cell: str) -> str:
    if channel := re.fullmatch(r"channel[\s:_]+(.+)", cell.strip(), re.IGNORECASE):
        return f"channel {channel[1]}"
    name = cell.strip().casefold()
    return _SYNONYMS.get(name, name)


def _entry(cells: dict[str, str], folder: Path, hints: Hints) -> CohortEntry:
    for name in _COLUMNS[:2]:
        if name not in cells:
            raise InputError(f"has no {name}. Fill it in.")
    written = Path(cells["recording"].replace("\\", "/")).expanduser()
    own_rate, start, stop = (_number(cells, name) for name in ("rate", "start", "stop"))
    channels = {name[8:]: own for name, own in cells.items() if name[:8] == "channel "}
    if len({*channels.values()}) < len(channels):
        raise InputError("gives one channel two names. Empty one of the cells.")
    name = Path(written.name if written.is_absolute() else written).as_posix().removesuffix(written.suffix)
    span = "" if start is None else f" from {start:g} s"
    rate, unit = own_rate or hints.rate, cells.get("unit", hints.unit)
    opener = partial(open_recording, folder / written, rate=rate, unit=unit, names=hints.names)
    file = (folder / written).resolve().with_suffix("")
    return CohortEntry(name + span, cells["patient"], opener, channels, start, stop, file)


def _number(cells: dict[str, str], name: str) -> float | None:
    cell = cells.get(name, "")
    value = number(cell)
    thousands = r"[1-9]\d{0,2}[.,]\d{3}" if name == "rate" else r"[1-9]\d{0,2},\d{3}"
    if value is None or math.isinf(value) or re.fullmatch(thousands, cell):
        raise InputError(f"has the {name} {cell!r}. Write a plain number, with no unit or thousands mark.")
    return None if math.isnan(value) else value
