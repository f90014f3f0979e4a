"""`preset=plain`, a warm start on other leads, and copies among the recordings of a fit."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

import ecg2ecg
from ecg2ecg.settings import compose_settings
from ecg2ecg.settings.composing import compose

pytestmark = pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
INPUTS = ["BIPOVD", "COIL1"]


class Small(nn.Sequential):
    past = ahead = 2

    def __init__(self, inputs, outputs):
        super().__init__(nn.Conv1d(inputs, 3, 5, padding=2), nn.ReLU(), nn.Conv1d(3, outputs, 1))


class Line(nn.Conv1d):
    past = ahead = 0

    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs, 1, bias=False)


@pytest.mark.parametrize(
    "settings", [{"model": "wiener_direct"}, {"model": Line, "frontend": "lowpass", "steps": 30}]
)
def test_a_plain_linear_model_stays_linear_far_beyond_its_training_range(sinus, settings):
    early = sinus.crop(stop=12)

    def growth(**preset):
        model = ecg2ecg.fit(early, INPUTS, ["II"], **settings, **preset)
        small, large = (model.synthesize(replace(early, signals=gain * early.signals)) for gain in (1, 50))
        return np.ptp(large.crop(4, 8).signals) / np.ptp(small.crop(4, 8).signals)

    assert growth(preset="plain") == pytest.approx(50, rel=0.02) and growth() < 10


def test_a_plain_filter_has_the_least_squares_height(sinus):
    model = ecg2ecg.fit(sinus.crop(stop=20), ["BIPOVD"], ["II"], model="wiener_direct", k=8, preset="plain")
    scores = ecg2ecg.evaluate(model, sinus.crop(stop=20))
    assert scores.amplitude_ratio == pytest.approx(scores.correlation, abs=0.01)


def test_plain_replaces_the_defaults_and_an_earlier_run_but_not_a_choice():
    def extras(tree):
        return (
            tree["model"]["members"],
            tree["model"]["correction"],
            tree["loss"]["_target_"],
            tree["augment"] or None,
        )

    plain = 1, False, "torch.nn.MSELoss", None
    assert extras(compose(["preset=plain"])) == plain
    assert extras(compose(["preset=plain"], earlier=compose_settings([]).to_dict())) == plain
    assert (
        extras(compose(["model=tcn"], earlier=compose_settings(["model=template", "preset=plain"]).to_dict()))
        == plain
    )
    assert extras(compose(["preset=plain", "model.members=3", "loss=l1"])) == (
        3,
        False,
        "torch.nn.L1Loss",
        None,
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "tcn", "hidden": 4, "members": 2},
        {"model": "tcn", "hidden": 4, "band": "diagnostic"},
        {"model": Small},
    ],
    ids=["tcn", "diagnostic", "own"],
)
@pytest.mark.parametrize("leads", [["V5", "I", "V1"], ["V5", "V1"], ["V5", "I", "V1", "V2"]])
def test_a_warm_start_keeps_the_trunk_and_the_shared_leads(sinus, settings, leads):
    span, still = sinus.crop(stop=8), {"steps": 1, "learning_rate": 1e-6, "correction": False}
    first = ecg2ecg.fit(span, INPUTS, ["V1", "V3", "V5"], **settings, steps=10, correction=False)
    second = ecg2ecg.fit(span.select([*leads, *INPUTS]), init=first, **still)
    assert {*second.targets} == {*leads}
    for lead in ("V1", "V5"):
        assert np.corrcoef(*(model.synthesize(span)[lead] for model in (first, second)))[0, 1] > 0.999


@pytest.mark.parametrize("model", ["tdnn_direct", "tdnn_indirect"])
def test_time_delay_networks_keep_their_hidden_layers_on_other_leads(sinus, model):
    span = sinus.crop(stop=12)
    first = ecg2ecg.fit(span, INPUTS, ["V1", "V3", "V5"], model=model, hidden=6, iterations=20)
    second = ecg2ecg.fit(
        span, targets=["V1", "V4", "V6"], init=first, optimizer="sgd", steps=1, learning_rate=1e-6
    )
    old, new = (one.synthesizer.pipeline.method.networks.hidden.weight[:6] for one in (first, second))
    torch.testing.assert_close(new, old, atol=1e-4, rtol=0)
    assert second.correlation > 0.8


def test_a_pool_does_not_judge_itself_on_a_copy_of_what_it_learned(tmp_path):
    one, other = (ecg2ecg.simulate(duration=12, rate=250, seed=seed) for seed in (0, 1))
    ecg2ecg.write(one, tmp_path / "copy.edf")
    with pytest.warns(
        ecg2ecg.InputWarning, match="recording 3 is left out, as it has the signal of recording 1"
    ):
        pooled = ecg2ecg.fit(
            [one, other, ecg2ecg.read(tmp_path / "copy.edf")],
            INPUTS,
            model="wiener_direct",
            patients=[*"abc"],
        )
    assert (
        pooled.correlation
        == ecg2ecg.fit([one, other], INPUTS, model="wiener_direct", patients=[*"ab"]).correlation
    )


def test_the_same_heart_with_a_late_change_is_no_copy():
    usual, changed = (
        ecg2ecg.simulate(rhythm, duration=20, rate=250, onset=16) for rhythm in ("sinus", "lbbb")
    )
    assert len(ecg2ecg.fit([usual, changed], INPUTS, model="wiener_direct").correlations) == 2
