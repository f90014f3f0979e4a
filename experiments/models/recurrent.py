"""A small recurrent network, written as a user's own."""

from torch import Tensor, nn


class LSTM(nn.Module):
    def __init__(self, inputs: int, outputs: int, hidden: int = 16) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, hidden, batch_first=True, bidirectional=True)
        self.out = nn.Linear(2 * hidden, outputs)

    def forward(self, signals: Tensor) -> Tensor:
        return self.out(self.lstm(signals.mT)[0]).mT
