"""`ecg2ecg convert`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.options import Rate, RecordingPath, Start, Stop, Unit
from ecg2ecg.errors import InputError

_BLOCK = 2**21  # values


def convert(
    path: RecordingPath,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write: .csv, .hea (WFDB), .edf or .bdf.")],
    start: Start = None,
    stop: Stop = None,
    rate: Rate = None,
    unit: Unit = None,
) -> None:
    """Rewrite a recording as CSV, WFDB, EDF or BDF, without the patient's name, ID and dates."""
    from ecg2ecg.io import open_recording, open_writer, recording_files
    from ecg2ecg.recording import sample_span

    if out.exists() and any(out.samefile(file) for file in recording_files(path)):
        raise InputError(f"{out} is part of the recording itself. Choose another name.")
    with open_writer(out) as append:
        source = open_recording(path, rate=rate, unit=unit)
        first, last = sample_span(source, start, stop)
        step = _BLOCK // len(source.names)
        for index in range(first, last, step):
            append(source.take(index, min(index + step, last)))
    print(
        f"Wrote {out}: {len(source.names)} channels, {source.rate:g} Hz, {(last - first) / source.rate:g} s"
    )
