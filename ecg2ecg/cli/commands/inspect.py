"""`ecg2ecg inspect`"""

import json
import math
import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.options import Json, Names, Rate, RecordingPath, Start, Stop, Unit, channel_names
from ecg2ecg.errors import InputError, warn

_START_FROM = "Most kinds come from the labels, which can mislead. To fit a model, start from:"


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
    from ecg2ecg.dsp.channels import default_inputs, default_targets, doubts, examine
    from ecg2ecg.io import read
    from ecg2ecg.recording import joined_names

    recording = read(path, rate=rate, unit=unit, start=start, stop=stop, names=channel_names(names, None))
    reports = examine(recording)
    for doubt in doubts(recording, reports):
        warn(doubt)
    try:
        inputs = default_inputs(recording, reports)
        targets = default_targets(recording, inputs, reports)
    except InputError as error:
        next_step = f"fit has no defaults here. {error}"
    else:
        from ecg2ecg.dsp.lag import warn_if_out_of_step

        warn_if_out_of_step(recording, inputs, targets, 0, recording.samples)
        given = {"--rate": rate, "--unit": unit, "--names": names, "--start": start, "--stop": stop}
        flags = ["--inputs", joined_names(inputs), "--targets", joined_names(targets)]
        flags += [f"{key}={value}" for key, value in given.items() if value is not None]
        command = shlex.join(["ecg2ecg", "fit", str(path), "--out", "model", *flags])
        next_step = f"{_START_FROM}\n  {command}"
    if plot is not None:
        from ecg2ecg.report.channels import plot_channels

        plot_channels(recording, reports, plot)
    described = list(zip(reports, recording.units, strict=True))
    if as_json:
        channels = [
            report._asdict() | {"range": None if math.isnan(report.range[0]) else report.range, "unit": unit}
            for report, unit in described
        ]
        summary = {"rate": recording.rate, "duration": recording.duration, "channels": channels}
        print(json.dumps(summary, indent=2))
        return
    width = max(len("channel"), *map(len, recording.names))
    print(f"{len(reports)} channels, {recording.rate:g} Hz, {recording.duration:g} s\n")
    print(f"{'channel':{width}}  {'kind':11} {'min':>9} {'max':>9}  unit  problems")
    for (name, kind, (low, high), problems), unit in described:
        print(f"{name:{width}}  {kind:11} {low:z9.3f} {high:z9.3f}  {unit:4}  {', '.join(problems)}".rstrip())
    print(f"\n{next_step}")
