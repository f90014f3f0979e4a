import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from ecg2ecg import InputError
from ecg2ecg.nn.delay_lines import FIR, TDNN, MinMaxScaler, delayed


def test_delay_line_of_a_hand_worked_case():
    taps = delayed(torch.tensor([[1.0, 2, 3], [4, 5, 6]]), past=1, ahead=0)
    assert taps.tolist() == [[0, 1, 0, 4], [1, 2, 4, 5], [2, 3, 5, 6]]


def test_the_convolutions_equal_separate_mlps_on_delayed_inputs():
    torch.manual_seed(0)
    networks, signals = TDNN(inputs=2, outputs=3, k=4, hidden=5), torch.randn(2, 20)
    outputs, padded = networks(signals).detach().numpy(), np.pad(signals.numpy(), ((0, 0), (3, 0)), "edge")
    for output, weights in zip(outputs, networks.flat_weights().detach().numpy(), strict=True):
        first, second, bias = weights[:45].reshape(5, 9), weights[45:50], weights[50]
        for time in range(20):
            taps = np.append(padded[:, time : time + 4], 1)
            assert output[time] == pytest.approx(second @ np.tanh(first @ taps) + bias, abs=1e-5)


def test_the_papers_network_has_501_weights_of_its_own():
    networks = TDNN(inputs=2, outputs=12, k=4, hidden=50)
    assert sum(weights.numel() for weights in networks.parameters()) == 12 * 501
    weights = torch.randn(12, 501)
    networks.load_flat_weights(weights)
    assert torch.equal(networks.flat_weights(), weights)


def test_fir_equals_scipy():
    torch.manual_seed(0)
    fir, signal = FIR(1, 1, past=3), torch.randn(1, 30)
    expected = lfilter(fir.filter.weight.detach().flatten().flip(0), 1, signal[0]) + fir.filter.bias.item()
    np.testing.assert_allclose(fir(signal)[0].detach(), expected, atol=1e-6)


def test_span_scales_to_plus_and_minus_one_and_leaves_a_constant_at_zero():
    span, signals = MinMaxScaler(2), torch.tensor([[2.0, 4, 10], [7, 7, 7]])
    span.fit(signals)
    assert span(signals).tolist() == [[-1, -0.5, 1], [0, 0, 0]]
    assert torch.equal(span.inverse(span(signals)), signals)


def test_a_huge_network_is_refused_before_memory_is_taken():
    with pytest.raises(InputError, match="fewer inputs"):
        TDNN(1000, 12, 256, 1000)
