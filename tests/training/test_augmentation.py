import numpy as np
import torch

from ecg2ecg.evaluation.reference import reference
from ecg2ecg.training.augmentation import far_field, locked_share


def mixture(sinus):
    """An ECG; a faint filtered copy of it; and loud bursts, at random times and at its beats."""
    torch.manual_seed(0)
    ecg = torch.tensor(reference(sinus.select(["I", "II", "V2"])).signals).float()
    far = 0.05 * (ecg[1].roll(2) - ecg[2])
    bursts = torch.zeros(2, len(far))
    bursts[0, torch.randint(len(far), (120,))] = 1
    bursts[1, [int(128 * time) for time, label in sinus.annotations if label == "N"]] = 1
    local = torch.max_pool1d(bursts, 5, 1, 2)[:, None] * torch.randn(2, 4, len(far))
    return ecg, far, local + 0.001 * torch.randn_like(local), torch.ones(len(far), dtype=torch.bool)


def test_a_faint_far_field_is_found_between_loud_local_deflections(sinus):
    ecg, far, local, usable = mixture(sinus)
    assert np.corrcoef(far, (far + local)[0, 0])[0, 1] < 0.1
    assert np.corrcoef(far, far_field(far + local, ecg, usable)[0, 0])[0, 1] > 0.98


def test_deflections_that_keep_time_with_the_beats_are_told_from_those_that_do_not(sinus):
    ecg, _, local, usable = mixture(sinus)
    random, locked = locked_share(local, ecg, usable)
    assert random < 0.05 < 0.5 < locked
