"""`ecg2ecg convert`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.options import Names, Rate, RecordingPath, Start, Stop, Unit, channel_names, spare_recording
from ecg2ecg.errors import InputError, warn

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
    align: Annotated[
        str | None, Option(metavar="A,B", help="Bring these channels into step with the surface ECG.")
    ] = None,
    lag: Annotated[
        float | None, Option(metavar="MS", help="How late they are at the first sample. Default: measured.")
    ] = None,
    drift: Annotated[
        float | None, Option(metavar="PPM", help="How many µs later they become each second.")
    ] = None,
    implant: Annotated[
        Path | None, Option(metavar="FILE", help="Write the signal as this device would store it.")
    ] = None,
) -> None:
    """Rewrite a recording as CSV, WFDB, EDF, BDF or DICOM, without the patient's name, ID and dates."""
    from ecg2ecg.dsp.channels import doubts, excerpt
    from ecg2ecg.dsp.implant import Emulated
    from ecg2ecg.io import open_recording, open_writer, read_implant
    from ecg2ecg.recording import MARKER_LABELS, sample_span

    if not align and (lag, drift) != (None, None):
        raise InputError("--lag and --drift need the channels to move. Name them with --align.")
    spare_recording(path, out)
    labels: set[str] = set()
    with open_writer(out) as append:
        source = open_recording(path, rate=rate, unit=unit, names=channel_names(names, None))
        if moved := channel_names(align, source):
            from ecg2ecg.dsp.alignment import aligned

            source, offset = aligned(source, moved, lag, drift)
            print(
                f"Took a lag of {offset.lag_ms:g} ms and a drift of {offset.drift_ppm:g} ppm out of {align}."
            )
            if (lag, drift) == (None, None):
                print("A measured lag may be 30 ms off, and more in wide beats. If you know it, give --lag.")
        if implant:
            source = Emulated(source, read_implant(implant))
        first, last = sample_span(source, start, stop)
        step = _BLOCK // len(source.names)
        for index in range(first, last, step):
            append(block := source.take(index, min(index + step, last)))
            labels.update(label for _, label in block.annotations)
        for doubt in doubts(excerpt(source, first, last)):
            warn(doubt)
    if labels - {*MARKER_LABELS} and out.suffix.lower() == ".csv":
        warn("A CSV has no place for annotations other than markers. Write .hea or .edf to keep them.")
    elif "note" in labels:
        warn("Annotations of free text, which may name the patient, are written as 'note'.")
    print(
        f"Wrote {out}: {len(source.names)} channels, {source.rate:g} Hz, {(last - first) / source.rate:g} s"
    )
