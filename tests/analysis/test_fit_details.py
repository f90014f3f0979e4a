from dataclasses import replace

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg.report.sweep.figures import influence_means
from ecg2ecg.study.running.influence import input_influence
from ecg2ecg.study.running.scoring import fit_details


@pytest.fixture(scope="module")
def premature():
    recording = ecg2ecg.simulate("premature", duration=40, rate=250, ectopy_from=16)
    return recording.select(["II", "V1", "BIPOA", "BIPOVD"])


def test_unseen_beats_are_those_whose_label_training_lacks(premature):
    training, test = premature.crop(stop=15), premature.crop(start=16)
    model = ecg2ecg.fit(training, model="wiener_direct", k=5, lookahead_ms=20)
    scores = ecg2ecg.evaluate(model, test)
    details = fit_details(model, scores, [training])
    assert (details["past_ms"], details["ahead_ms"], details["test_start"]) == (31.25, 15.625, 16)
    assert details["unseen_beats"] == scores.beat_types["V"]["beats"]
    assert details["unseen_correlation"] == pytest.approx(scores.beat_types["V"]["correlation"])
    for seen in (premature, replace(training, annotations=())):
        assert "unseen_beats" not in fit_details(model, scores, [training, seen])


@pytest.mark.filterwarnings("ignore:The inputs are out of step")
@pytest.mark.parametrize(("delay", "reach"), [(3, {"k": 6}), (-16, {"k": 30, "lookahead_ms": 200})])
def test_the_influence_peaks_at_the_input_and_delay_that_make_the_ecg(premature, delay, reach):
    source = ecg2ecg.simulate(duration=20, rate=128)["II"]
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(source)))
    signals = [noise[0], source + noise[1], np.roll(source + noise[1], delay)]
    recording = ecg2ecg.Recording(signals, ["CS12", "RV", "II"], 128)
    model = ecg2ecg.fit(recording, ["CS12", "RV"], model="wiener_direct", **reach)
    influence = input_influence(model, recording)
    changes = influence_means([influence])
    assert abs(changes.loc["RV"].idxmax() - delay * 1000 / 128) <= influence["window_ms"] / 2
    assert changes.loc["RV"].max() > 5 * changes.loc["CS12"].max()


def test_the_influence_of_a_method_that_detects_beats_is_measured_too(premature):
    model = ecg2ecg.fit(premature.crop(stop=15), ["BIPOVD"], model="template")
    changes = influence_means([input_influence(model, premature.crop(stop=15))]).loc["BIPOVD"]
    assert abs(changes.idxmax()) < 100 and changes.max() > 0.5 > 10 * changes.iloc[0]
