"""What a network learns from in one step."""

from typing import NamedTuple

from torch import Tensor


class Batch(NamedTuple):
    """Crops of signal. Each tensor is `(crops, networks, channels, samples)`: each network has its own.

    Attributes:
        features: What the networks are given.
        targets: The leads, each in its standard deviations.
        mask: True where that network may learn or, in validation, is judged. It has one channel, as have
            the next two.
        beats: True at one sample of each measured QRS complex.
        positions: The index of each sample in the whole training signal.
    """

    features: Tensor
    targets: Tensor
    mask: Tensor
    beats: Tensor
    positions: Tensor
