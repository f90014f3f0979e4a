"""A model as one ONNX graph, from electrograms to the ECG, and what it costs to run."""

import copy
import io
import json
import math
import warnings
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_hook
from torch.utils.flop_counter import FlopCounterMode

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.errors import InputError, warn
from ecg2ecg.methods.method import Inputs
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import interpolate
from ecg2ecg.model.synthesis import Stream
from ecg2ecg.nn.filters import FilterBank, Resampler
from ecg2ecg.nn.frontends import OVERSAMPLING, RATE
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration

OPSET = 17
_MAX_RATE = 20_000


class Cost(NamedTuple):
    """Counts of fitted numbers, and of multiply-adds for each second of signal."""

    parameters: int
    mapping: int  # from the features to the leads, at 128 Hz
    filtering: int  # the front end, and the resampling at both ends


class Graph(nn.Module):
    """`Model.synthesize` for one rate, in tensor operations alone, so that tracing leaves the length free."""

    def __init__(self, model: Model, rate: float | None = None) -> None:
        super().__init__()
        self.rate = model._assessment.rate if rate is None else rate
        self.pipeline = copy.deepcopy(model._synthesizer.pipeline).cpu().requires_grad_(False)
        if self.pipeline.method.family == "beatwise":
            raise InputError(
                f"model={model.name} searches for beats, which an ONNX graph of fixed steps cannot do. "
                "Export a tcn, TDNN or Wiener model."
            )
        if not 0 < self.rate <= _MAX_RATE:
            raise InputError(f"Cannot export for {self.rate:g} Hz. Give a --rate of up to {_MAX_RATE}.")
        self.pipeline.check_rate(self.rate)
        # ONNX has no matrix exponential, and a device should not rebuild a rotation at each call.
        for name, module in list(self.pipeline.method.named_modules()):
            if isinstance(module, PCA):
                module.freeze()
            elif isinstance(module, Registration):
                self.pipeline.method.set_submodule(name, module.frozen())

    def forward(self, egm: Tensor) -> Tensor:
        samples, missing = torch._shape_as_tensor(egm)[1], egm.isnan()
        signals = (egm.double() - self.pipeline.level).float().masked_fill(missing, 0)
        step = torch.tensor(RATE / self.rate, dtype=torch.float64)
        count = ((samples - 1).double() * step + 1e-6).floor().long() + 1
        frontend = self.pipeline.frontend
        electrograms = frontend.clean(signals, self.rate, 0.0, count * OVERSAMPLING)
        ecg = self.pipeline(Inputs(frontend.features(electrograms), electrograms)).mean(dim=0)
        return interpolate(ecg, RATE, self.rate, 0.0, samples).masked_fill(missing.any(dim=0), torch.nan)

    def silence(self, seconds: float) -> Tensor:
        return torch.zeros(len(self.pipeline.blueprint.inputs), round(seconds * self.rate))

    def cost(self) -> Cost:
        """The difference between two lengths leaves out the edges. Pointwise operations are not counted."""
        short, long = (self._multiply_adds(self.silence(seconds)) for seconds in (1, 2))
        parameters = sum(tensor.numel() for tensor in self.pipeline.method.state_dict().values())
        return Cost(parameters, long[0] - short[0], long[1] - short[1])

    def _multiply_adds(self, egm: Tensor) -> tuple[int, int]:
        """A filter counts by its taps: the zeros that pad a `FilterBank` are there for a processor's sake."""
        filtering: list[int] = []
        seen: list[Inputs] = []

        def count(module: nn.Module, arguments: tuple, output: Tensor) -> None:
            if isinstance(module, FilterBank):
                filtering.append(output.numel() * (module.past + 1 + module.ahead))
            elif isinstance(module, Resampler):
                filtering.append(output.numel() * module.table.shape[1])
            elif module is self.pipeline:
                seen.extend(arguments)

        with register_module_forward_hook(count):
            self(egm)
        with FlopCounterMode(display=False) as counter:
            self.pipeline.method(*seen)
        return counter.get_total_flops() // 2, sum(filtering)


def export_onnx(model: Model, path: Path, rate: float | None = None) -> tuple[dict[str, str], Cost]:
    """Write the graph for `rate`, by default the one that was fitted. Return its metadata and its cost."""
    graph = Graph(model, rate).eval()
    try:
        import onnx
    except ImportError as error:
        raise InputError("Export needs the onnx package. Run: pip install 'ecg2ecg[onnx]'") from error
    if model.verdict == "poor":
        warn(f"This model's verdict is poor. {model.advice}")
    cost = graph.cost()  # This also makes the resamplers, whose design must not be traced.
    traced = io.BytesIO()
    with warnings.catch_warnings():
        # The tracer is deprecated, and remarks on each constant. The tests run its graphs at other lengths.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            graph,
            (graph.silence(1),),
            traced,  # type: ignore[arg-type]
            input_names=["egm"],
            output_names=["ecg"],
            dynamic_axes={"egm": {1: "samples"}, "ecg": {1: "samples"}},
            opset_version=OPSET,
            dynamo=False,
        )
    proto = onnx.load_from_string(traced.getvalue())
    proto.producer_name, proto.producer_version = "ecg2ecg", __version__
    proto.graph.output[0].type.tensor_type.shape.dim[0].dim_value = len(model.targets)
    metadata = _metadata(model, graph)
    onnx.helper.set_model_props(proto, metadata)
    with staged_file(path) as staged:
        staged.write_bytes(proto.SerializeToString())
    return metadata, cost


def _metadata(model: Model, graph: Graph) -> dict[str, str]:
    return {
        "model": model.name,
        "inputs": json.dumps(model.inputs),
        "targets": json.dumps(model.targets),
        "unit": "mV",
        "rate": str(float(graph.rate)),
        "latency_ms": str(Stream(model._synthesizer, graph.rate).latency_ms),
        "history_ms": str(math.ceil(1000 * graph.pipeline.past_s)),
        "verdict": model.verdict,
        "correlation": json.dumps(model.correlation),
        "evidence": model._assessment.evidence,
    }
