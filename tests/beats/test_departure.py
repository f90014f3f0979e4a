import pytest
import torch

from ecg2ecg.beats.departure import AFTER, BEFORE, QRS, ST, T, departures, part_sizes


@pytest.mark.parametrize(
    ("size", "st_shift", "expected"),
    [(0.8, 0, (0, 0)), (1.25, 0, (0, 0)), (1, 0.1, (0.1, 0)), (0.8, -0.1, (0.1, 0)), (2, 0, (0.14, 0.35))],
)
def test_st_and_t_are_compared_at_the_size_of_the_qrs_complex_up_to_a_limit(size, st_shift, expected):
    usual = torch.zeros(1, BEFORE + AFTER)
    usual[0, BEFORE], usual[0, ST], usual[0, T] = 2, 0.2, 0.5
    beat = size * usual + 7
    beat[0, ST] += st_shift
    _, qrs, st, t = part_sizes(departures(usual[None], beat, torch.tensor([BEFORE])))[0, 0].tolist()
    assert (st, t) == pytest.approx(expected, abs=1e-4)
    assert qrs == pytest.approx(abs(size - 1) * usual[0, QRS].std(correction=0).item(), abs=1e-4)
