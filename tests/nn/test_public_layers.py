import pytest
import torch

from ecg2ecg import nn

LAYERS = {
    "FIR": (3, 2, 4, 1),
    "Lowpass": (3,),
    "PCA": (3, 2),
    "Registration": (3, 2),
    "TCN": (3, 2),
    "TDNN": (3, 2, 4, 5),
    "Wideband": (3,),
}


@pytest.mark.parametrize("name", nn.__all__)
def test_a_batch_gives_what_each_of_its_signals_gives_and_passes_gradients(name):
    torch.manual_seed(0)
    layer, batch = getattr(nn, name)(*LAYERS[name]), torch.randn(4, 3, 1000, requires_grad=True)
    rate = (500,) if name in ("Lowpass", "Wideband") else ()
    if rate:
        layer.fit(batch[0].detach(), *rate)
    outputs = layer(batch, *rate)
    torch.testing.assert_close(outputs[2], layer(batch[2], *rate))
    assert outputs.shape[-1] == (256 if rate else 1000)
    outputs[2].square().sum().backward()
    assert batch.grad.isfinite().all() and (batch.grad.flatten(1).norm(dim=1) > 0).tolist() == [0, 0, 1, 0]


def test_a_pca_fits_a_batch_as_its_signals_end_to_end():
    batch, (one, other) = torch.randn(4, 3, 50), (nn.PCA(3, 2) for _ in range(2))
    one.fit(batch)
    other.fit(torch.cat(list(batch), dim=1))
    torch.testing.assert_close(one.basis, other.basis)
