"""The user's network that the files in tests/stored name."""

from torch import nn


class Stored(nn.Conv1d):
    past = ahead = 8

    def __init__(self, inputs, outputs, taps=17):
        super().__init__(inputs, outputs, taps, padding="same")
