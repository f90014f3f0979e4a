"""A model's fitted networks as one `nn.Module`, for gradients and saliency."""

from copy import deepcopy

import torch
from torch import Tensor, nn

from ecg2ecg.methods.method import Inputs
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.recording import Recording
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
