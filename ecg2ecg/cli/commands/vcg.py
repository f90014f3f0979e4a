"""`ecg2ecg vcg`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.options import Names, Rate, RecordingPath, Unit, channel_names, spare_recording
from ecg2ecg.errors import InputError

_PICTURES = (".png", ".svg", ".pdf")


def vcg(
    recording: RecordingPath,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write X, Y and Z: .csv, .hea or .edf.")],
    transform: Annotated[str, Option(metavar="dower|kors|pca", help="From the leads to X, Y, Z.")] = "dower",
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the loop: .png, .svg or .pdf.")] = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
) -> None:
    """Derive the vectorcardiogram from a 12-lead ECG, simultaneous or in a paper layout."""
    from ecg2ecg.atomic import staged_file
    from ecg2ecg.io import read, write
    from ecg2ecg.vcg import vectorcardiogram

    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw into {plot.name}. End the name in one of: {', '.join(_PICTURES)}.")
    spare_recording(recording, out)
    ecg = read(recording, rate=rate, unit=unit, names=channel_names(names, None))
    loop = vectorcardiogram(ecg, transform=transform)
    write(loop, out)
    print(f"Wrote {out}: X, Y, Z by {transform}, from {loop.start:.3f} to {loop.stop:.3f} s.")
    if plot:
        from ecg2ecg.report.loops import loop_figure

        with staged_file(plot) as path:
            loop_figure({transform: loop.signals}).savefig(path, dpi=150)
        print(f"Wrote {plot}.")
