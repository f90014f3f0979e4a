"""What programs that were written for an earlier release do, and must be able to go on doing."""

import copy
import json
import pickle

import pandas as pd
import pytest
import torch

import ecg2ecg
from ecg2ecg.settings.composing import compose
from ecg2ecg.settings.run_file import read_run
from ecg2ecg.trust.beat import Beat


def test_a_beat_is_a_named_tuple_of_three():
    beat = Beat(1.5, 0.2, "changed", 0.93, "P")
    time, novelty, reason = beat
    assert isinstance(beat, tuple) and beat == (time, novelty, reason) and beat in {(1.5, 0.2, "changed")}
    assert json.dumps([beat]) == '[[1.5, 0.2, "changed"]]'
    assert pd.DataFrame(map(tuple, [beat]), columns=["t", "n", "why"]).why.tolist() == ["changed"]
    assert list(beat._asdict()) == ["time", "novelty", "reason"]
    assert Beat._make(beat).expected_r is None


def test_a_beats_other_fields_are_copied_compared_and_tabulated():
    beat = Beat(1.5, 0.2, "changed", 0.93, "P")
    assert pickle.loads(pickle.dumps(beat)) == copy.deepcopy(beat) == beat._replace(time=1.5) == beat
    assert beat != beat._replace(expected_r=0.5) and beat != beat._replace(changed="")
    fields = {"time": 1.5, "novelty": 0.2, "reason": "changed", "expected_r": 0.93, "changed": "P"}
    assert pd.DataFrame([beat]).to_dict("records") == [fields | {"flagged": True}]


class Filter(torch.nn.Sequential):
    past = ahead = 20

    def __init__(self, inputs, outputs, stride=1, window=None):
        super().__init__(torch.nn.Conv1d(inputs, outputs, 41, padding=20))
        self.stride, self.window = stride, window


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize(("stride", "window"), [(0, None), (1, 1), (1, 9), (1, 41), (2, 65)])
def test_a_network_may_have_a_stride_or_a_window_that_means_something_else(sinus, stride, window):
    settings = {"model": Filter, "members": 2, "steps": 2, "correction": False}
    early = sinus.crop(stop=6)
    stating, plain = (
        ecg2ecg.fit(early, ["BIPOVD"], ["II"], **settings, **attributes).synthesize(early)
        for attributes in ({"stride": stride, "window": window}, {})
    )
    assert (stating.signals == plain.signals).all()


class Namesake(Filter):
    def __init__(self, inputs, outputs, implant=0, patients=0, band=0, correction=0):
        super().__init__(inputs, outputs)
        self.arguments = implant, patients, band, correction


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_a_networks_arguments_reach_it_though_later_settings_have_their_names(sinus):
    arguments = {"implant": 1, "patients": 2, "band": 3, "correction": 4}
    model = ecg2ecg.fit(sinus.crop(stop=6), ["BIPOVD"], ["II"], model=Namesake, steps=1, **arguments)
    assert {one.arguments for one in model.network.modules() if isinstance(one, Namesake)} == {(1, 2, 3, 4)}


def test_an_older_run_is_repeated_without_the_correction_though_its_network_has_that_argument(tmp_path):
    model = {"_target_": "my.Net", "members": 4, "correction": 9}
    (tmp_path / "config.yaml").write_text(json.dumps({"model": model, "recording": {}}))
    assert read_run(tmp_path)[0]["model"] == model | {"stated_layout": False, "training_correction": False}


def test_an_older_run_is_repeated_with_no_augmentation_but_its_own(tmp_path):
    model = {"name": "tcn", "method": "tcn", "members": 4, "remix": 0.8, "jitter": 0, "dropout": 0.2}
    (tmp_path / "config.yaml").write_text(json.dumps({"model": model, "recording": {}}))
    augment = compose(["model.dropout=0.3"], "fit", earlier=read_run(tmp_path)[0])["augment"]
    assert augment.pop("_target_") == "ecg2ecg.training.Remix"
    assert augment == {"remixed_share": 0.8, "gain_spread": 0, "dead_channels": 0.3, "feature_spread": 0}
