"""Which inputs and delays a model uses, measured by blanking short windows of one input at a time."""

import math
from typing import Any

import torch
from torch import Tensor

from ecg2ecg.methods.method import Inputs
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording
from ecg2ecg.torch_state import single_precision

_SIGNAL_S = 10  # About a dozen beats. The page averages over the patients as well.
_PASSES = 16  # of the model for each input, at most. The windows widen until that many cover the reach.


@torch.no_grad()
@single_precision()
def input_influence(model: Model, recording: Recording) -> dict[str, Any]:
    """Measure how much the synthesized ECG changes at each delay after a window of one input is blanked.

    The blanking follows the front end, whose own filters therefore do not count. It needs no gradient,
    so it also serves the methods that detect beats.

    Returns:
        `delays_ms`, negative where the model looks ahead; the `window_ms`; and under `inputs`, for each
        input the root mean square change at each delay, as a share of the ECG's standard deviation.
    """
    pipeline = model.synthesizer.pipeline
    past, ahead = pipeline.method.past, pipeline.method.ahead
    inputs = pipeline.read(recording.select(model.inputs).take(0, round(_SIGNAL_S * recording.rate)))

    def synthesize(given: Inputs) -> Tensor:
        return pipeline.in_band(pipeline(given).mean(dim=0))

    intact = synthesize(inputs)
    scale = intact.std(dim=1, keepdim=True) + 1e-9
    # One pass blanks many windows, so far apart that no output sample depends on two of them.
    width = max(math.ceil((past + ahead) / (_PASSES - 1)), 1)
    period = width * (math.ceil((past + ahead) / width) + 1)
    samples = torch.arange(intact.shape[1])
    squares, counts = torch.zeros(len(model.inputs), period), torch.zeros(period)
    for first in range(0, period, width):
        blanked = (samples - first) % period < width
        delay_index = (samples - first + ahead) % period
        counts += delay_index.bincount(minlength=period)
        for channel in range(len(model.inputs)):
            change = (synthesize(_blank(inputs, channel, blanked)) - intact) / scale
            squares[channel].index_add_(0, delay_index, change.square().mean(dim=0))
    reached = past + ahead + width
    changes = (squares / counts.clamp(min=1)).sqrt()[:, :reached].double().round(decimals=5)
    return {
        "delays_ms": [
            1000 * (index - ahead - (width - 1) / 2) / pipeline.band.rate for index in range(reached)
        ],
        "window_ms": 1000 * width / pipeline.band.rate,
        "inputs": dict(zip(model.inputs, changes.tolist(), strict=True)),
    }


def _blank(inputs: Inputs, channel: int, blanked: Tensor) -> Inputs:
    """Hold a channel's features and its electrogram at their medians wherever `blanked` is true."""

    def held(signals: Tensor) -> Tensor:
        signals = signals.clone()
        own = signals.chunk(len(inputs.electrograms))[channel]
        mask = blanked.repeat_interleave(signals.shape[1] // len(blanked))
        own[:, mask] = own.median(dim=1, keepdim=True).values
        return signals

    return Inputs(held(inputs.features), held(inputs.electrograms), inputs.markers)
