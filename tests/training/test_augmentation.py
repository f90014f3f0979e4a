import numpy as np
import pytest
import torch

from ecg2ecg import InputError
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.settings.build import build_function
from ecg2ecg.settings.composing import compose
from ecg2ecg.training import PatientData, Remix, augmentation, lightning_module
from ecg2ecg.training.augmentation import deflection_rate, far_field, locked_share

pytestmark = pytest.mark.filterwarnings("ignore:The span is short")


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


def test_deflections_are_counted_once_each_whatever_their_length():
    torch.manual_seed(0)
    time = torch.arange(20 * 128) / 128
    bursts = torch.stack([(time * hertz) % 1 < 0.05 * hertz for hertz in (1, 4)])
    rest = (bursts[:, None] + 0.02) * torch.randn(2, 4, len(time))
    assert deflection_rate(rest).tolist() == pytest.approx([1, 4], abs=0.1)


@pytest.mark.parametrize(("hertz", "whole"), [(1.2, 10), (4.0, 5)])
def test_a_loosely_locked_channel_stays_whole_unless_it_flutters(sinus, monkeypatch, hertz, whole):
    module = lightning_module(PatientData(sinus.crop(stop=8), ["BIPOA"], ["II"]), remix=0)
    monkeypatch.setattr(augmentation, "locked_share", lambda *_: torch.tensor([0.35]).double())
    monkeypatch.setattr(augmentation, "deflection_rate", lambda _: torch.tensor([hertz]))
    examples = module.examples
    mixes = augmentation.remix(examples, examples.usable, 10, torch.Generator().manual_seed(0))
    usable = examples.usable.repeat_interleave(4)
    same = [
        torch.allclose(mix[:, usable], examples.inputs.electrograms[:, usable], atol=1e-5) for mix in mixes
    ]
    assert sum(same) == whole


def test_the_gains_of_a_channels_features_vary_about_that_of_the_channel(sinus):
    data = PatientData(sinus.crop(stop=8), ["BIPOA", "BIPOVD"], ["II"])
    plain, varied = (
        lightning_module(data, augment=Remix(feature_spread=spread), batch_size=64).crops(0).features
        for spread in (0, 0.3)
    )
    logs = (varied.norm(dim=-1) / plain.norm(dim=-1)).log().unflatten(-1, (2, 6))
    assert logs.mean(dim=-1).abs().max() < 1e-4
    assert logs.var(dim=-1).mean().sqrt() == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("value", ["-0.1", "30", "nan", "null", "wide", "[1]"])
def test_a_spread_out_of_range_is_refused_by_name(value):
    with pytest.raises(InputError, match=r"augment\.feature_spread is .*from 0 to 1"):
        build_function(compose([f"augment.feature_spread={value}"])["augment"], "augment")


def test_python_gets_the_same_checks():
    with pytest.raises(InputError, match="remixed_share is 70"):
        Remix(remixed_share=70)
