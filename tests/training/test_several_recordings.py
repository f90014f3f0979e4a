"""Carrying a model from one recording to the next: fitting on several, and going on from a model."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecg2ecg
from ecg2ecg import InputError, InputWarning, Recording
from ecg2ecg.evaluation.splits import MIN_TRAINING_S
from ecg2ecg.training import PatientData, lightning_module
from ecg2ecg.training.data.joining import fair_share_s, shortened

NAMES = ["BIPOA", "BIPOVD", "I", "II", "V1"]
QUICK = {"steps": 100, "hidden": 16, "blocks": 4}


@pytest.fixture(scope="module")
def moved():
    """The same patient with the ventricular electrode elsewhere: at 500 Hz, reordered, with an offset."""
    later = ecg2ecg.simulate("sinus", duration=52).crop(start=28).select(["BIPOA", "DISTVG", *NAMES[2:]])
    signals = resample_poly(later.signals, 1, 2, axis=1) + np.array([[3], [-2], [0], [1], [0]])
    return Recording(signals, NAMES, 500, simulated=True).select(NAMES[::-1])


def test_one_model_holds_two_placements_and_knows_each_score(early, moved, sinus):
    model = ecg2ecg.fit([early, moved.crop(stop=15)], **QUICK)
    later = [ecg2ecg.evaluate(model, one.crop(start=17)).correlation for one in (sinus, moved)]
    assert min(later) > 0.9 and model.correlations == pytest.approx(later, abs=0.04)
    assert model.correlation == pytest.approx(np.mean(later), abs=0.04)
    with pytest.warns(InputWarning, match="flatter"):
        ecg2ecg.evaluate(model, moved)


@pytest.mark.parametrize("settings", [{"remix": 0}, {"model": "wiener_direct"}])
def test_every_network_learns_from_each_recording_and_is_judged_on_each(early, moved, settings):
    module = lightning_module(PatientData([early, moved]), **settings)
    for masks in module.division:
        assert all(module.examples.part[mask].unique().tolist() == [0, 1] for mask in masks)


def test_the_command_scores_each_and_names_no_file_in_its_outputs(run, early, moved, tmp_path):
    paths = tmp_path / "Doe_monday.hea", tmp_path / "Doe_friday.csv"
    ecg2ecg.write(early, paths[0])
    ecg2ecg.write(moved, paths[1])
    result = run("fit", *paths, "--out", tmp_path / "run", "model=template", "split=fraction")
    each = json.loads((tmp_path / "run/metrics.json").read_text())["recordings"]
    assert [own["correlation"] for own in each] == ecg2ecg.load(tmp_path / "run").correlations
    assert f"{each[1]['correlation']:.3f}" in next(
        line for line in result.out.splitlines() if "friday" in line
    )
    assert not any(b"Doe" in path.read_bytes() for path in (tmp_path / "run").glob("*.*"))

    ecg2ecg.write(moved.select(NAMES[1:]), paths[1])
    for flags in ([], ["--inputs", "BIPOA,BIPOVD"]):
        error = run("fit", *paths, "--out", tmp_path / "run", *flags).err
        assert "BIPOA" in error and "Doe_friday.csv" in error
    assert "twice" in run("fit", paths[0], paths[0], "--out", tmp_path / "run").err


def test_the_command_neither_scores_nor_lists_a_recording_that_it_left_out(run, early, moved, tmp_path):
    paths = [tmp_path / f"{name}.hea" for name in ("first", "again", "moved")]
    for recording, path in zip((early, early, moved), paths, strict=True):
        ecg2ecg.write(recording, path)
    settings = "model=wiener_direct", "split=fraction", "logger=none"
    with_copy = run("fit", *paths, "--out", tmp_path / "three", *settings)
    without = run("fit", *paths[::2], "--out", tmp_path / "two", *settings)
    assert "again.hea is left out" in with_copy.err and "moved.hea" in with_copy.out
    assert with_copy.out.partition("Wrote")[0] == without.out.partition("Wrote")[0]


@pytest.mark.parametrize(
    ("settings", "little"),
    [
        (QUICK, {"steps": 5}),
        ({"model": "tdnn_indirect", "hidden": 8}, {"optimizer": "sgd", "steps": 1, "learning_rate": 1e-6}),
    ],
)
def test_going_on_starts_from_the_weights(early, sinus, settings, little):
    first, new = ecg2ecg.fit(early, **settings), ecg2ecg.simulate("sinus", duration=45).crop(start=28)
    onward, scratch = (
        ecg2ecg.fit(new, init=first, **little),
        ecg2ecg.fit(new.select(NAMES), **settings | little),
    )
    assert (onward.name, onward.inputs, onward.targets) == (first.name, first.inputs, first.targets)
    assert onward.correlation > max(first.correlation - 0.03, scratch.correlation)


def test_the_command_goes_on_and_says_when_the_signal_was_learned_before(run, early, tmp_path):
    ecg2ecg.write(early, tmp_path / "early.hea")
    fit = ["fit", tmp_path / "early.hea", "--out", tmp_path / "run"]
    assert run(*fit, "model=tdnn_direct", "model.hidden=3", "model.iterations=2").status == 0
    result = run(*fit, "--init", tmp_path / "run", "model.iterations=2")
    assert result.status == 0 and "verdict flatters" in result.err
    assert "--init again" in run(*fit, "--config", tmp_path / "run").err


def test_a_model_remembers_all_that_it_and_its_ancestors_learned(tmp_path):
    whole = ecg2ecg.simulate("premature", duration=50, rate=250).select(NAMES)
    first = ecg2ecg.fit(whole.crop(stop=25), model="tdnn_direct", hidden=3, iterations=2)
    with pytest.warns(InputWarning, match="verdict flatters"):
        ecg2ecg.fit(whole.crop(start=5, stop=25), init=first, iterations=1)
    ecg2ecg.fit(whole.crop(start=26, stop=44), init=first, iterations=1).save(tmp_path)
    second = ecg2ecg.load(tmp_path)
    with pytest.warns(InputWarning, match="fitted on 0 to 25 s"):
        ecg2ecg.evaluate(second, whole.crop(start=9, stop=20))
    assert ecg2ecg.evaluate(second, whole.crop(start=45)).correlation > 0


def test_short_recordings_leave_their_share_to_a_long_one():
    assert fair_share_s([200, *[5] * 9]) >= 200
    assert fair_share_s([900, 700, 40]) == 280


@pytest.mark.parametrize("count", [210, 5000])
def test_each_of_very_many_recordings_gives_enough_to_fit_on(sinus, count):
    assert shortened(sinus, 0, 20_000, fair_share_s([20] * count)).duration >= MIN_TRAINING_S


@pytest.mark.parametrize("settings", [{"steps": 60, "hidden": 16}, {"model": "wiener_direct"}])
def test_short_episodes_are_held_back_whole(settings):
    whole = ecg2ecg.simulate("sinus", duration=46, rate=250).select(NAMES)
    episodes = [whole.crop(start=3 * number, stop=3 * number + 2.5) for number in range(12)]
    module = lightning_module(PatientData(episodes), **settings)
    for learned, held_back in zip(*module.division, strict=True):
        own, judged = ({*module.examples.part[mask].tolist()} for mask in (learned, held_back))
        assert not own & judged and len(own | judged) == 12 and len(judged) >= 3
    model = ecg2ecg.fit(episodes, **settings)
    assert model.correlation == pytest.approx(
        ecg2ecg.evaluate(model, whole.crop(start=37)).correlation, abs=0.05
    )


def test_weights_that_cannot_fit_are_refused(early, fitted):
    first = ecg2ecg.fit(early, model="tdnn_direct", hidden=3, iterations=1)
    for arguments, message in [
        ({"hidden": 4}, "model.hidden=3"),
        ({"model": "tcn"}, "model.method=tdnn"),
        ({"frontend": "wideband"}, "frontend=lowpass"),
        ({"inputs": ["BIPOA"]}, "inputs BIPOA, BIPOVD"),
        ({"init": fitted("template")}, "closed form"),
        ({"init": "run"}, "ecg2ecg.load"),
    ]:
        with pytest.raises(InputError, match=message):
            ecg2ecg.fit(replace(early), **{"init": first} | arguments)
