"""Arguments that several commands share."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ecg2ecg.errors import InputError

if TYPE_CHECKING:
    from ecg2ecg.recording import Source

RecordingPath = Annotated[Path, Argument(metavar="RECORDING", help="A recording, or any file of its set.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="The folder that fit wrote, or its model file.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="Samples per second, if the file does not say.")]
Unit = Annotated[str | None, Option(metavar="mV|uV|V", help="The unit, if the file does not say.")]
Start = Annotated[float | None, Option(metavar="S", help="Use the recording from this second on.")]
Stop = Annotated[float | None, Option(metavar="S", help="Use the recording up to this second.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]


def spare_recording(path: Path, *outputs: Path) -> None:
    """Refuse to write over a file of the recording that is being read."""
    from ecg2ecg.io import recording_files

    for out in [*outputs, *(out.with_suffix(".dat") for out in outputs if out.suffix.lower() == ".hea")]:
        if out.exists() and any(out.samefile(file) for file in recording_files(path)):
            raise InputError(f"{out} is part of the recording itself. Choose another name.")


def channel_names(text: str | None, source: "Source | None") -> list[str] | None:
    """Split a list of names, and check them before the slow imports. A name with a comma goes in quotes."""
    from ecg2ecg.recording import find_channel

    if text is None:
        return None
    if source and text in source.names:
        return [text]
    cells = next(csv.reader([text.replace("\n", ",").replace("\r", ",")], skipinitialspace=True))
    names = [cell.strip() for cell in cells if cell.strip()]
    return [source.names[find_channel(source.names, name)] for name in names] if source else names
