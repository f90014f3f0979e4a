"""The part of the C source that maps each frame of features to the leads."""

import torch
from torch import Tensor

from ecg2ecg.export.c.layers import Convolution, Layer, Matrix, Scaling
from ecg2ecg.export.c.part import Field, Part
from ecg2ecg.export.c.quantization import Quantized
from ecg2ecg.passband import MONITOR

_CURVE_END, _CURVE_STEPS = 6.0, 256  # Interpolating in a table of this size errs by under 1e-4.


def mapping(layers: list[Layer], to_leads: Matrix, limit: float, quantized: dict[str, Quantized]) -> Part:
    """Return the part that runs the layers. `quantized` is empty, or has every convolution in integers."""
    convolutions = [layer for layer in layers if isinstance(layer, Convolution)]
    leads, outputs = to_leads.weight.shape
    members, sample = len(convolutions[-1].weight) // outputs, "int16_t" if quantized else "float"
    widest = max(max(layer.inputs, len(layer.weight)) for layer in convolutions)
    longest_row = max(layer.weight[0].numel() for layer in convolutions)
    part = Part(
        "mapping.c",
        constants={"MEMBERS": members, "MEMBER_OUTPUTS": outputs, "LEAD_LIMIT": limit},
        state={
            "values": Field("the frame that passes from layer to layer", (widest,)),
            "window": Field("what one convolution sees", (longest_row,), sample),
            "member_ecg": Field("each member's newest frame of the ECG", (members, leads)),
        },
        multiply_adds=MONITOR.rate * sum(layer.weight.numel() for layer in layers + members * [to_leads]),
        context={"layers": layers, "quantized": quantized, "sample": sample},
    )
    for layer in (*layers, to_leads):
        tables = _tables(layer, quantized.get(layer.name))
        part.tables |= {f"{layer.name}_{name}": table for name, table in tables.items()}
    for layer in convolutions:
        history = Field("its last inputs", (), sample, length=layer.span, width=layer.inputs)
        part.state[f"{layer.name}_history"] = history
    return part


def activation(layers: list[Layer]) -> Part:
    """Return the part that looks up tanh, or the erf within a GELU. It is empty if all layers are linear."""
    kinds = {layer.activation for layer in layers if isinstance(layer, Convolution)}
    if kinds == {"linear"}:
        return Part("")
    points = torch.linspace(0, _CURVE_END, _CURVE_STEPS + 1)
    return Part(
        "activation.c",
        constants={"CURVE_STEPS_PER_UNIT": _CURVE_STEPS / _CURVE_END},
        tables={"curve": points.tanh() if "tanh" in kinds else torch.erf(points / 2**0.5)},
        context={"function": "tanh(x)" if "tanh" in kinds else "erf(x / sqrt(2))"},
    )


def _tables(layer: Layer, quantized: Quantized | None) -> dict[str, Tensor]:
    if isinstance(layer, Scaling):
        return {"centre": layer.centre, "gain": layer.weight, "limit": layer.limit}
    if isinstance(layer, Matrix):
        return {"weights": layer.weight, "bias": layer.bias}
    # In C a row runs through the inputs of the oldest tap first.
    tables = {"weights": (quantized or layer).weight.mT.flatten(1), "bias": layer.bias}
    return tables | ({"step": quantized.step, "gain": quantized.gain} if quantized else {})
