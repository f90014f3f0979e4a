"""`ecg2ecg inspect`"""

import csv
import io
import json
import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ecg2ecg.cli.options import Json, Names, Rate, RecordingPath, Start, Stop, Unit, channel_names
from ecg2ecg.errors import InputError, warn

if TYPE_CHECKING:
    from ecg2ecg.dsp.channels import ChannelReport
    from ecg2ecg.recording import Recording


def inspect(
    path: RecordingPath,
    as_json: Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the channels: .png, .svg or .pdf.")
    ] = None,
    start: Start = None,
    stop: Stop = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
) -> None:
    """List a recording's channels and what is wrong with them."""
    from ecg2ecg.dsp.channels import doubts, examine
    from ecg2ecg.io import read

    recording = read(path, rate=rate, unit=unit, start=start, stop=stop, names=channel_names(names, None))
    reports = examine(recording)
    for doubt in doubts(recording, reports):
        warn(doubt)
    _check_timing(recording, reports)
    if plot is not None:
        from ecg2ecg.report.channels import plot_channels

        plot_channels(recording, reports, plot)
    if as_json:
        print(json.dumps(_summary(recording, reports), indent=2))
        return
    print(_table(recording, reports))
    given = {"--rate": rate, "--unit": unit, "--names": names, "--start": start, "--stop": stop}
    print(
        _next_step(path, recording, [f"{key}={value}" for key, value in given.items() if value is not None])
    )


def _check_timing(recording: "Recording", reports: "Sequence[ChannelReport]") -> None:
    from ecg2ecg.dsp.channels import default_inputs, default_targets

    try:
        inputs = default_inputs(recording, reports)
        leads = default_targets(recording, inputs, reports)
    except InputError:
        return
    from ecg2ecg.dsp.lag import warn_if_out_of_step

    warn_if_out_of_step(recording, inputs, leads, 0, recording.samples)


def _summary(recording: "Recording", reports: "Sequence[ChannelReport]") -> dict[str, object]:
    channels = [
        report._asdict() | {"range": None if math.isnan(report.range[0]) else report.range, "unit": unit}
        for report, unit in zip(reports, recording.units, strict=True)
    ]
    return {"rate": recording.rate, "duration": recording.duration, "channels": channels}


def _table(recording: "Recording", reports: "Sequence[ChannelReport]") -> str:
    width = max(len("channel"), *map(len, recording.names))
    lines = [
        f"{len(reports)} channels, {recording.rate:g} Hz, {recording.duration:g} s\n",
        f"{'channel':{width}}  {'kind':11} {'min':>9} {'max':>9}  unit  problems",
    ]
    for (name, kind, (low, high), problems), unit in zip(reports, recording.units, strict=True):
        lines.append(f"{name:{width}}  {kind:11} {low:z9.3f} {high:z9.3f}  {unit:4}  {', '.join(problems)}")
    return "\n".join(line.rstrip(" ") for line in lines)


def _next_step(path: Path, recording: "Recording", options: list[str]) -> str:
    from ecg2ecg.dsp.channels import default_inputs, default_targets

    try:
        inputs = default_inputs(recording)
        targets = default_targets(recording, inputs)
    except InputError as error:
        return f"\nfit has no defaults here. {error}"
    choice = ["--inputs", _listed(inputs), "--targets", _listed(targets)]
    command = shlex.join(["ecg2ecg", "fit", str(path), "--out", "model", *choice, *options])
    return f"\nMost kinds come from the labels, which can mislead. To fit a model, start from:\n  {command}"


def _listed(names: Sequence[str]) -> str:
    """Names as `fit` takes them: one with a comma goes in quotes."""
    row = io.StringIO()
    csv.writer(row, lineterminator="").writerow(names)
    return row.getvalue()
