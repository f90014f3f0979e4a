import torch


class Recurrent(torch.nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.gru, self.out = torch.nn.GRU(inputs, 4, batch_first=True), torch.nn.Linear(4, outputs)

    def forward(self, x):
        return self.out(self.gru(x.mT)[0]).mT
