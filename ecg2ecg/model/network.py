"""A model's fitted networks by themselves: as one `nn.Module`, and with all that they return."""

from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.grid import grid_span
from ecg2ecg.methods.method import Inputs
from ecg2ecg.methods.network import Network
from ecg2ecg.model.pipeline import Pipeline, interpolate
from ecg2ecg.recording import Recording, Source
from ecg2ecg.torch_state import single_precision


class FittedNetwork(nn.Module):
    """Maps the front end's `(batch, features, samples)` to `(batch, leads, samples)` in mV.

    It is a copy, so nothing that is done to it changes the model. Of an ensemble it gives the mean. The limb
    identities and the model's other last corrections are left out.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        self._pipelines = [pipeline]  # In a list, torch does not adopt it.
        self.method = deepcopy(pipeline.method).eval()

    def forward(self, features: Tensor) -> Tensor:
        return torch.stack([self.method(Inputs(one, one)).mean(dim=0) for one in features])

    @torch.no_grad()
    @single_precision()
    def features(self, recording: Recording) -> Tensor:
        """Return the recording's `(1, features, samples)`. The features of one input channel are adjacent."""
        pipeline = self._pipelines[0]
        pipeline.check_rate(recording.rate)
        return pipeline.read(recording.select(pipeline.blueprint.inputs)).features[None].clone()


@torch.no_grad()
@single_precision()
def extra_signals(pipeline: Pipeline, source: Source) -> dict[str, Recording]:
    """Return what a user's network says besides the leads, at the source's rate and in its own units."""
    method, leads, rate = pipeline.method, pipeline.blueprint.targets, pipeline.band.rate
    if not (isinstance(method, Network) and {*method.entry_names} - {"leads", "loss"}):
        return {}
    egm, extras = source.take(0, source.samples).select(pipeline.blueprint.inputs), {}
    first = egm.start * rate - grid_span(egm, rate)[0]
    for name, values in method.extras(pipeline.read(egm).features).items():
        names = leads if len(values) == len(leads) else [f"{name} {row + 1}" for row in range(len(values))]
        signals = interpolate(values, rate, egm.rate, first, egm.samples).numpy()
        signals[:, np.isnan(egm.signals).any(axis=0)] = np.nan
        extras[name] = Recording(signals, names, egm.rate, start=egm.start, units="a.u.", synthesized=True)
    return extras
