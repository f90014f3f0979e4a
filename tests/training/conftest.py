import sys

import pytest

from ecg2ecg.training import PatientData

NETS = """
import torch


class GRU(torch.nn.Module):
    def __init__(self, inputs, outputs, hidden=16):
        super().__init__()
        self.gru = torch.nn.GRU(inputs, hidden, batch_first=True, bidirectional=True)
        self.out = torch.nn.Linear(2 * hidden, outputs)

    def forward(self, x):
        return self.out(self.gru(x.mT)[0]).mT


class Small(torch.nn.Sequential):
    past = ahead = 16

    def __init__(self, inputs, outputs, hidden=8, dropout=0.0):
        first = torch.nn.Conv1d(inputs, hidden, 33, padding=16)
        last = torch.nn.Conv1d(hidden, outputs, 1)
        super().__init__(first, torch.nn.GELU(), torch.nn.Dropout(dropout), last)


class Farsighted(Small):
    ahead = 2


class Short(torch.nn.Conv1d):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs, 5)


class Broken(Small):
    def forward(self, x):
        raise FileNotFoundError("my own mistake")


class Needy(Small):
    def __init__(self, inputs, outputs, depth):
        super().__init__(inputs, outputs)


def quartic(outputs, targets, scale=1.0):
    return scale * (outputs - targets) ** 4
"""


@pytest.fixture
def my_nets(tmp_path, monkeypatch):
    """A working folder that holds my_nets.py, which nothing has imported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "my_nets", raising=False)
    (tmp_path / "my_nets.py").write_text(NETS)
    yield tmp_path
    sys.modules.pop("my_nets", None)


@pytest.fixture(scope="session")
def early(sinus):
    return sinus.crop(stop=15).select(["BIPOA", "BIPOVD", "I", "II", "V1"])


@pytest.fixture(scope="session")
def patient(early):
    return PatientData(early)
