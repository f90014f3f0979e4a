"""`ecg2ecg convert`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.options import Names, Rate, RecordingPath, Start, Stop, Unit, channel_names, spare_recording
from ecg2ecg.errors import warn

_BLOCK = 2**21  # values


def convert(
    path: RecordingPath,
    out: Annotated[
        Path, Option(metavar="FILE", help="The file to write: .csv, .hea (WFDB), .edf, .bdf, .dcm.")
    ],
    start: Start = None,
    stop: Stop = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
) -> None:
    """Rewrite a recording as CSV, WFDB, EDF, BDF or DICOM, without the patient's name, ID and dates."""
    from ecg2ecg.dsp.quality import doubts, excerpt
    from ecg2ecg.io import open_recording, open_writer
    from ecg2ecg.recording import sample_span

    spare_recording(path, out)
    labels: set[str] = set()
    with open_writer(out) as append:
        source = open_recording(path, rate=rate, unit=unit, names=channel_names(names, None))
        first, last = sample_span(source, start, stop)
        step = _BLOCK // len(source.names)
        for index in range(first, last, step):
            append(block := source.take(index, min(index + step, last)))
            labels.update(label for _, label in block.annotations)
        for doubt in doubts(excerpt(source, first, last)):
            warn(doubt)
    if labels and out.suffix.lower() == ".csv":
        warn("A CSV has no place for the recording's annotations. Write .hea or .edf to keep them.")
    elif "note" in labels:
        warn("Annotations of free text, which may name the patient, are written as 'note'.")
    print(
        f"Wrote {out}: {len(source.names)} channels, {source.rate:g} Hz, {(last - first) / source.rate:g} s"
    )
