"""`ecg2ecg export`"""

import shlex
from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

import ecg2ecg
from ecg2ecg.cli.options import ModelPath, Trust
from ecg2ecg.errors import InputError


def export(
    path: ModelPath,
    out: Annotated[
        Path, Option(metavar="FILE", help="The file to write: NAME.onnx, or NAME.c with its header and test.")
    ],
    rate: Annotated[
        float | None,
        Option(metavar="HZ", help="The rate of the input and output, if not the fitted one."),
    ] = None,
    int8: Annotated[bool, Option("--int8", help="For C: keep the weights in 8 bits.")] = False,
    trust: Trust = None,
) -> None:
    """Write a filter or a network as ONNX or as C for a device, front end included, and print its cost."""
    as_c = out.suffix == ".c"
    if not as_c and out.suffix.lower() != ".onnx":
        raise InputError(f"{out} ends in neither .onnx nor .c. Give a name such as model.onnx or patient.c.")
    if int8 and not as_c:
        raise InputError("--int8 is only for C. Leave it out, or give a name such as patient.c.")
    model = ecg2ecg.load(path, trust=trust or ())
    channels = f"{', '.join(model.inputs)} to {', '.join(model.targets)}"
    if as_c:
        from ecg2ecg.export.c import companions, export_c

        needs, (header, test) = export_c(model, out, rate, int8=int8), companions(out)
        print(f"Wrote {out}, {header.name} and {test.name}: {channels}")
        print(f"Rate: {needs.rate:g} Hz")
        print(f"Delay: {needs.delay} samples ({1000 * needs.delay / needs.rate:.0f} ms)")
        print(f"Flash: {sum(needs.flash):,} bytes of constants ({_by_stage(needs.flash)}), besides the code")
        print(f"RAM: {needs.ram:,} bytes, besides the stack")
        print(f"Multiply-adds per second: {sum(needs.multiply_adds):,} ({_by_stage(needs.multiply_adds)})")
        print(f"Test it with: cc -O2 -DSELF_TEST_MAIN {shlex.join([str(out), str(test)])} -lm && ./a.out")
    else:
        from ecg2ecg.export.onnx import export_onnx

        metadata, cost = export_onnx(model, out, rate)
        print(f"Wrote {out}: {channels}")
        print(f"Rate: {float(metadata['rate']):g} Hz")
        print(f"Latency: {float(metadata['latency_ms']):.0f} ms")
        print(f"Parameters: {cost.parameters:,}")
        print(f"Multiply-adds per second: {cost.mapping:,} in the mapping, {cost.filtering:,} in the filters")


def _by_stage(cost: NamedTuple) -> str:
    return ", ".join(f"{stage} {amount:,}" for stage, amount in cost._asdict().items() if amount)
