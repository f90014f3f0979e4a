"""The user's network that tests/stored/2 and 3 name."""

from torch import nn


class Stored(nn.Conv1d):
    past = ahead = 8

    def __init__(self, inputs, outputs, taps=17):
        super().__init__(inputs, outputs, taps, padding="same")
