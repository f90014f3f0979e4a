import pytest
import torch

from ecg2ecg.nn.tcn import TCN


def influence(networks):
    """Which inputs of each member the first member's output at sample 100 depends on."""
    features = torch.randn(1, 4, 200, requires_grad=True)
    networks(features)[0, 0, 100].backward()
    return features.grad[0].unflatten(0, (2, 2)).abs().sum(dim=1) > 0


@pytest.mark.parametrize("max_ahead", [-3, 0, 5, 1000])
def test_the_stated_reach_is_the_true_one_and_members_are_independent(max_ahead):
    torch.manual_seed(0)
    networks = TCN(2, 1, members=2, width=16, blocks=3, max_ahead=max_ahead)
    own, other = influence(networks)
    lags = own.nonzero()[:, 0] - 100
    assert (lags.min(), lags.max()) == (-networks.past, networks.ahead - networks.delay)
    assert lags.max() <= max_ahead
    assert not other.any()
