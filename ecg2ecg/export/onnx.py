"""A model as one ONNX graph, from electrograms to the ECG, and what it costs to run."""

import json
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.modules.module import register_module_forward_hook
from torch.utils.flop_counter import FlopCounterMode

from ecg2ecg import __version__
from ecg2ecg._workarounds import recurrent_layers_kept_whole
from ecg2ecg.atomic import staged_file
from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.errors import InputError
from ecg2ecg.export.frozen import frozen_copy
from ecg2ecg.export.prototypes import PATCH, prototypes
from ecg2ecg.methods.method import Inputs
from ecg2ecg.methods.parts.ensemble import Ensemble
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import interpolate
from ecg2ecg.model.stream import Stream
from ecg2ecg.nn.filters import FilterBank, Resampler
from ecg2ecg.nn.frontends import OVERSAMPLING
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust.agreement import agreement
from ecg2ecg.trust.monitor import PATCH_AFTER, PATCH_BEFORE, Monitor
from ecg2ecg.trust.wiring import Wiring

OPSET = 18
_REMEDY = "Run: pip install 'ecg2ecg[onnx]'"


class Cost(NamedTuple):
    """Counts of fitted numbers, and of multiply-adds for each second of signal."""

    parameters: int
    mapping: int  # from the features to the leads, with the correction
    filtering: int  # the front end, and the resampling at both ends


class Novelty(nn.Module):
    """Measures how far the strangest input is from looking like a training beat, near each sample."""

    # The graph does not find the beats, so its user's beat times may be off by this many samples.
    NEAR = MONITOR.samples(0.1)

    def __init__(self, monitor: Monitor) -> None:
        super().__init__()
        patches, limits = prototypes(monitor)
        # The signal is compared less half its mean. In a product, that can be taken off the kernel instead.
        self.kernels = nn.Buffer((patches - patches.mean(dim=-1, keepdim=True) / 2).flatten(0, 1))
        self.powers = nn.Buffer(patches.square().sum(dim=(2, 3))[..., None])
        self.limits = nn.Buffer(limits[:, None])

    def forward(self, features: Tensor) -> Tensor:
        channels, count, _ = self.powers.shape
        padded = F.pad(features.clamp(-1e4, 1e4), (PATCH_BEFORE, PATCH_AFTER - 1))[None]
        products = F.conv1d(padded, self.kernels, groups=channels).reshape(channels, count, -1)
        variation = F.avg_pool1d(padded.square(), PATCH, 1) - 0.75 * F.avg_pool1d(padded, PATCH, 1).square()
        own = PATCH * variation.reshape(channels, self.kernels.shape[1], -1).sum(dim=1)
        squares = (own + (self.powers - 2 * products).amin(dim=1)) / self.kernels[0].numel()
        nearest = -F.max_pool1d(-squares[None], 2 * self.NEAR + 1, 1, self.NEAR)[0]
        return (nearest.clamp(min=0).sqrt() / self.limits).amax(dim=0)


class Graph(nn.Module):
    """`Model.synthesize` for one rate, in tensor operations alone, so that the length stays free."""

    def __init__(self, model: Model, rate: float | None = None) -> None:
        super().__init__()
        self.rate = model.assessment.rate if rate is None else rate
        self.synthesizer = frozen_copy(model, self.rate).synthesizer
        self.pipeline = self.synthesizer.pipeline
        if any(isinstance(module, nn.RNN) for module in self.pipeline.modules()):
            raise InputError("torch cannot export an nn.RNN for every length. Use an nn.GRU or an nn.LSTM.")
        self.outputs, method = ["ecg"], self.pipeline.method
        if isinstance(method, Ensemble):
            self.outputs += ["agreement", "novelty"] if method.options.members > 1 else ["novelty"]
            self.outputs += ["mismatch"] if self.pipeline.correction else []
            self.novelty = Novelty(self.synthesizer.monitor)
        # Every band's grid begins and ends with that of the monitor band, so that one gives the length.
        self.frames_per_sample = (MONITOR.rate / Fraction(self.rate)).limit_denominator(10**7)

    def forward(self, egm: Tensor) -> tuple[Tensor, ...]:
        drawing, samples, missing = self.synthesizer.draw_all(self._read(egm)), egm.shape[1], egm.isnan()

        def at_rate(rows: Tensor, rate: float = MONITOR.rate) -> Tensor:
            return interpolate(rows, rate, self.rate, 0.0, samples).masked_fill(missing.any(dim=0), torch.nan)

        outputs = [at_rate(drawing.ecg, self.pipeline.method.rate)]
        if "agreement" in self.outputs:
            outputs.append(at_rate(agreement(drawing.members)[None])[0].clamp(-1, 1))
        if "novelty" in self.outputs:
            outputs.append(at_rate(self.novelty(drawing.features)[None])[0].clamp(min=0))
        if correction := self.pipeline.correction:
            outputs.append(at_rate(drawing.residual / correction.thresholds[1].sqrt())[0].clamp(min=0))
        return tuple(outputs)

    def _read(self, egm: Tensor) -> Inputs:
        """Run the front end. A gap takes the channel's usual level."""
        signals = (egm.double() - self.pipeline.level).float().masked_fill(egm.isnan(), 0)
        numerator, denominator = self.frames_per_sample.as_integer_ratio()
        frames = (egm.shape[1] - 1) * numerator // denominator + 1
        electrograms = self.pipeline.frontend.clean(signals, self.rate, 0.0, frames * OVERSAMPLING)
        return Inputs(self.pipeline.frontend.features(electrograms), electrograms)

    def silence(self, seconds: float) -> Tensor:
        return torch.zeros(len(self.pipeline.blueprint.inputs), round(seconds * self.rate))

    def cost(self) -> Cost:
        """Count the work of one second as that of two less that of one, which leaves out the edges."""
        short, long = (self._multiply_adds(self.silence(seconds)) for seconds in (1, 2))
        fitted = filter(None, (self.pipeline.method, self.pipeline.correction))
        parameters = sum(tensor.numel() for part in fitted for tensor in part.state_dict().values())
        return Cost(parameters, long[0] - short[0], long[1] - short[1])

    def _multiply_adds(self, egm: Tensor) -> tuple[int, int]:
        """Count the mapping's and the filters' multiply-adds, without the zeros that pad a `FilterBank`."""
        filtering: list[int] = []

        def count(module: nn.Module, arguments: tuple, output: Tensor) -> None:
            if isinstance(module, FilterBank):
                filtering.append(output.numel() * (module.past + 1 + module.ahead))
            elif isinstance(module, Resampler):
                filtering.append(output.numel() * module.table.shape[1])

        with register_module_forward_hook(count):
            self(egm)
        drawing = self.synthesizer.draw_all(inputs := self._read(egm))
        with FlopCounterMode(display=False) as counter:
            self.pipeline.method(inputs)
            self.synthesizer.correct(drawing.on_grid, drawing.features)
        return counter.get_total_flops() // 2, sum(filtering)


def export_onnx(model: Model, path: Path, rate: float | None = None) -> tuple[dict[str, str], Cost]:
    """Write the graph for `rate`, by default the one that was fitted. Return its metadata and its cost."""
    graph = Graph(model, rate).eval()
    if not (find_spec("onnx") and find_spec("onnxscript")):
        raise InputError(f"Export to ONNX needs onnx and onnxscript. {_REMEDY}")
    cost = graph.cost()  # This also makes the resamplers, whose design must not be traced.
    exported = _program(graph, model.name).model
    exported.producer_name, exported.producer_version = "ecg2ecg", __version__
    exported.metadata_props.update(metadata := _metadata(model, graph))
    with staged_file(path) as staged:
        staged.write_bytes(_serialized(exported))
    return metadata, cost


def _program(graph: Graph, name: str) -> Any:
    """Return the `ONNXProgram` of the graph, or refuse a network that torch cannot trace at any length."""
    try:
        with _quiet(), recurrent_layers_kept_whole():
            program: Any = torch.onnx.export(
                graph,
                (graph.silence(10),),
                input_names=["egm"],
                output_names=graph.outputs,
                dynamic_shapes=[{1: "samples"}],
                opset_version=OPSET,
                dynamo=True,
                verbose=False,
            )
        if not isinstance(program.model.graph.inputs[0].shape[1], int):
            return program
        cause = "it fixes the length of the signal"
    except ImportError:
        raise InputError(f"torch {torch.__version__} is too old to export to ONNX. {_REMEDY}") from None
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0][:200].rstrip(".")
    raise InputError(
        f"torch cannot export {name}: {cause}. Keep its forward to tensor operations that take any "
        "length, with no branch on the signal."
    )


def _serialized(exported: Any) -> bytes:
    from onnxscript import ir

    for value in (*exported.graph.inputs, *exported.graph.outputs):
        value.shape = ir.Shape([*value.shape[:-1], "samples"])
    for node in exported.graph.all_nodes():
        node.metadata_props.clear()  # They hold the paths of this machine.
    return ir.to_proto(exported).SerializeToString()


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter's remarks on packages and operators that the graph does not use."""
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(disabled)


def _metadata(model: Model, graph: Graph) -> dict[str, str]:
    # These two outputs look this many samples further each way than the ECG does.
    further = {
        "agreement": (BEFORE, AFTER),
        "novelty": (PATCH_BEFORE + Novelty.NEAR, PATCH_AFTER + Novelty.NEAR),
    }
    reach = {}
    for name in filter(graph.outputs.__contains__, further):
        past_s, ahead_s = graph.pipeline.past_s, max(graph.pipeline.ahead_s, graph.pipeline.grid_ahead_s)
        reach[f"{name}_history_ms"] = str(math.ceil(1000 * (past_s + further[name][0] / MONITOR.rate)))
        reach[f"{name}_latency_ms"] = str(math.ceil(1000 * (ahead_s + further[name][1] / MONITOR.rate)))
    return reach | {
        "model": model.name,
        "inputs": json.dumps(model.inputs),
        "targets": json.dumps(model.targets),
        "unit": "mV",
        "rate": str(float(graph.rate)),
        "latency_ms": str(Stream(model.synthesizer, graph.rate, Wiring.of(model.inputs)).latency_ms),
        "history_ms": str(math.ceil(1000 * graph.pipeline.past_s)),
        "verdict": model.verdict,
        "correlation": json.dumps(model.correlation),
        "evidence": model.assessment.evidence,
    }
