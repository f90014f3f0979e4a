"""`ecg2ecg export`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.options import ModelPath, Trust
from ecg2ecg.errors import InputError


def export(
    path: ModelPath,
    out: Annotated[Path, Option(metavar="FILE.onnx", help="The file to write.")],
    rate: Annotated[
        float | None,
        Option(metavar="HZ", help="The rate of the graph's input and output, if not the fitted one."),
    ] = None,
    trust: Trust = None,
) -> None:
    """Write a filter or a network as one ONNX graph, front end included, and print its cost."""
    if out.suffix.lower() != ".onnx":
        raise InputError(f"{out} does not end in .onnx. Give a name such as model.onnx.")
    from ecg2ecg.export.onnx import export_onnx
    from ecg2ecg.model.model import load

    model = load(path, trust=trust or ())
    metadata, cost = export_onnx(model, out, rate)
    print(f"Wrote {out}: {', '.join(model.inputs)} to {', '.join(model.targets)}")
    print(f"Rate: {float(metadata['rate']):g} Hz")
    print(f"Latency: {float(metadata['latency_ms']):.0f} ms")
    print(f"Parameters: {cost.parameters:,}")
    print(f"Multiply-adds per second: {cost.mapping:,} in the mapping, {cost.filtering:,} in the filters")
