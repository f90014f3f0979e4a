"""A researcher's module. The fixture `workplace` copies this folder, and works in it."""

import torch
from my_sizes import TAPS


class Line(torch.nn.Module):
    linear, past, ahead = True, TAPS // 2, TAPS // 2

    def __init__(self, inputs, outputs, hidden=2):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Conv1d(inputs, hidden, TAPS, padding="same"), torch.nn.Conv1d(hidden, outputs, 1)
        )

    def forward(self, x):
        return self.layers(x)


class Curve(Line):
    linear = False

    def forward(self, x):
        return super().forward(x).tanh()


class Faulty(Line):
    def forward(self, x):
        raise KeyError("mine")
