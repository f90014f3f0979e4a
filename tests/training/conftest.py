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


class UNet(torch.nn.Module):
    past = ahead = 40
    stride = 8

    def __init__(self, inputs, outputs, width=8):
        super().__init__()
        self.first = torch.nn.Conv1d(inputs, width, 5, padding=2)
        self.last = torch.nn.Conv1d(width, outputs, 1)
        self.down = torch.nn.ModuleList(torch.nn.Conv1d(width, width, 4, 2, 1) for _ in range(3))
        self.up = torch.nn.ModuleList(torch.nn.ConvTranspose1d(width, width, 4, 2, 1) for _ in range(3))

    def forward(self, x):
        assert self.stride == 1 or x.shape[-1] % 8 == 0
        skips = [self.first(torch.nn.functional.pad(x, (0, -x.shape[-1] % 8)))]
        for layer in self.down:
            skips.append(layer(skips[-1]).relu())
        hidden = skips.pop()
        for layer in self.up:
            hidden = layer(hidden).relu() + skips.pop()
        return self.last(hidden)[..., : x.shape[-1]]


class UnstatedUNet(UNet):
    stride = 1


class Transformer(torch.nn.Module):
    window = 48

    def __init__(self, inputs, outputs, width=16):
        super().__init__()
        self.first, self.last = torch.nn.Conv1d(inputs, width, 9, padding=4), torch.nn.Linear(width, outputs)
        self.positions = torch.nn.Parameter(0.1 * torch.randn(48, width))
        self.layer = torch.nn.TransformerEncoderLayer(width, 2, 32, dropout=0, batch_first=True)

    def forward(self, x):
        return self.last(self.layer(self.first(x).mT + self.positions)).mT


class UnstatedTransformer(Transformer):
    window = None


class HalfNaN(Small):
    def forward(self, x):
        return super().forward(x).masked_fill((x[:, :1] > 0) & (not self.training), torch.nan)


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
