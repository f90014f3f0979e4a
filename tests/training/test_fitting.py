import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

import ecg2ecg
from ecg2ecg import InputError, InputWarning, Recording
from ecg2ecg.training.data import TrainingSignal, joining

INPUTS = ["BIPOA", "BIPOVD"]
QUICK = {"steps": 60, "hidden": 16}


def changed(recording, **channels):
    rows = [
        np.broadcast_to(channels.get(name, recording[name]), recording.samples) for name in recording.names
    ]
    return replace(recording, signals=np.array(rows))


def at_rate(recording, rate):
    return Recording(resample_poly(recording.signals, rate, 1000, axis=1), recording.names, rate)


def correlation(model, recording):
    return ecg2ecg.evaluate(model, recording.crop(start=17)).correlation


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": ["CS12"]}, "CS12.*BIPOA"),
        ({"inputs": ["I", "II"], "targets": ["III"]}, "follows from"),
        ({"model": "tdnn"}, "tdnn_direct"),
        ({"hiden": 3}, "Did you mean model.hidden"),
        ({"model": "wiener_direct", "k": 0}, "model.k is 0"),
        ({"model": "wiener_direct", "k": "many"}, "model.k"),
        ({"frontend": "lowpass", "lookahead_ms": 10}, "frontend=wideband"),
        ({"ecg": "generic"}, "event_nlms"),
    ],
)
def test_a_mistake_names_its_remedy(sinus, arguments, message):
    with pytest.raises(InputError, match=message):
        ecg2ecg.fit(sinus, **arguments)


def test_a_span_too_short_and_a_flat_input_are_refused(sinus):
    with pytest.raises(InputError, match="short"):
        ecg2ecg.fit(sinus.crop(stop=0.5))
    with pytest.raises(InputError, match="BIPOA is flat"):
        ecg2ecg.fit(changed(sinus, BIPOA=0.3), ["BIPOA"])


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_missing_gpu_is_named(sinus):
    with pytest.raises(InputError, match="trainer=cpu"):
        ecg2ecg.fit(sinus, INPUTS, model="wiener_direct", trainer="gpu")


def test_three_seconds_work_with_a_warning_and_are_never_good(sinus):
    with pytest.warns(InputWarning, match="short"):
        model = ecg2ecg.fit(sinus.crop(stop=3), INPUTS, **QUICK)
    assert model.verdict != "good"
    assert correlation(model, sinus) > 0.7


def test_bad_channels_are_reported_and_spoil_no_other(sinus):
    noise = np.random.default_rng(0).normal(size=sinus.samples)
    broken = changed(sinus, COIL1=0, V3=0, V4=noise, II=sinus["II"].clip(max=0.4 * sinus["II"].max()))
    with pytest.warns(InputWarning) as caught:
        model = ecg2ecg.fit(broken.crop(stop=15), [*INPUTS, "COIL1"], **QUICK)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("input COIL1", "target V3", "target V4", "clipped in II"))
    scores = ecg2ecg.evaluate(model, sinus.crop(start=17))
    assert min(scores.leads[lead]["correlation"] for lead in ("I", "II", "V5")) > 0.9
    assert scores.leads["II"]["amplitude_ratio"] > 0.85


def test_limb_leads_with_their_own_gains_are_not_forced_to_obey(sinus):
    uneven = changed(sinus, aVF=2 * sinus["aVF"])
    with pytest.warns(InputWarning, match="limb"):
        model = ecg2ecg.fit(uneven.crop(stop=15), INPUTS, model="template")
    with pytest.warns(InputWarning, match="limb"):
        scores = ecg2ecg.evaluate(model, uneven.crop(start=17))
    assert scores.leads["aVF"]["amplitude_ratio"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("model", ["wiener_direct", "tcn"])
def test_training_skips_gaps(sinus, fitted, model):
    gap = np.where((sinus.time > 4) & (sinus.time < 5), np.nan, 0)
    holed = changed(sinus, BIPOA=sinus["BIPOA"] + gap, V1=sinus["V1"] + np.roll(gap, 6000))
    gapped = ecg2ecg.fit(holed.crop(stop=15), INPUTS, model=model, **QUICK if model == "tcn" else {})
    assert correlation(gapped, sinus) > correlation(fitted(model), sinus) - 0.03


def test_unrelated_inputs_get_a_poor_verdict_that_synthesis_repeats(sinus):
    noise = changed(sinus, BIPOA=np.random.default_rng(0).normal(size=sinus.samples))
    model = ecg2ecg.fit(noise, ["BIPOA"], **QUICK)
    assert model.verdict == "poor" and model.correlation < 0.2
    with pytest.warns(InputWarning, match="poor"):
        model.synthesize(noise)


@pytest.mark.parametrize("rate", [512, 977, 2000])
def test_a_model_works_at_another_rate(fitted, sinus, rate):
    assert correlation(fitted("tcn"), at_rate(sinus, rate)) > correlation(fitted("tcn"), sinus) - 0.02


def test_telemetry_needs_a_model_of_its_own_band_which_then_works_at_any_rate(fitted, sinus):
    telemetry = at_rate(sinus, 128)
    with pytest.raises(InputError, match="bandwidth_hz=57"):
        fitted("tcn").synthesize(telemetry)
    model = ecg2ecg.fit(telemetry.crop(stop=15), INPUTS, **QUICK)
    assert min(correlation(model, telemetry), correlation(model, sinus)) > 0.9


@pytest.mark.filterwarnings("ignore:BIPOA is flat")
@pytest.mark.parametrize("trouble", ["stimuli", "clipping", "hum", "drift", "dead"])
@pytest.mark.filterwarnings("ignore:.*BIPOVD is clipped")
def test_the_default_model_withstands(fitted, sinus, trouble):
    signal, height = sinus["BIPOVD"], np.abs(sinus["BIPOVD"]).max()
    channels = {
        "stimuli": {"BIPOVD": signal + 400 * height * (np.arange(sinus.samples) % 1700 < 2)},
        "clipping": {"BIPOVD": signal.clip(-height / 2, height / 2)},
        "hum": {"BIPOVD": signal + 0.2 * height * np.sin(2 * np.pi * 50.03 * sinus.time)},
        "drift": {"BIPOVD": signal * np.linspace(1, 1.4, sinus.samples)},
        "dead": {"BIPOA": 0},
    }
    assert correlation(fitted("tcn"), changed(sinus, **channels[trouble])) > 0.85


def test_look_ahead_bounds_what_the_future_can_change(fitted, sinus):
    model = fitted("tcn", lookahead_ms=100)
    cut = replace(sinus, signals=np.where(sinus.time < 20, sinus.signals, 5 * sinus.signals[:, ::-1]))
    difference = np.abs(model.synthesize(cut).signals - model.synthesize(sinus).signals).max(axis=0)
    assert difference[sinus.time < 19.9].max() < 1e-5 < difference[sinus.time < 20].max()
    assert model.stream(1000).latency_ms <= 100


def test_a_long_recording_is_sampled_from_end_to_end_within_ten_minutes():
    clock = Recording(np.arange(720_000) / 100, ["time"], 100)
    sampled = joining.shortened(clock, 0, clock.samples, joining.fair_share_s([clock.duration]))
    assert sampled.duration <= 600
    assert (np.nanmin(sampled.signals), np.nanmax(sampled.signals)) == (0, 7199.99)
    assert np.nanmax(np.diff(sampled.signals)) < 0.011


@pytest.mark.parametrize(("options", "most"), [({"correction": False}, 1.5), ({}, 2.5)])
def test_inputs_far_larger_than_in_training_draw_no_huge_waves(fitted, sinus, options, most):
    """The networks' features are clipped. The correction follows the inputs, up to the output's limit."""
    model = fitted("tcn", **options)
    usual, *louder = (model.synthesize(replace(sinus, signals=gain * sinus.signals)) for gain in (1, 3, 10))
    for loud in louder:
        assert np.abs(loud.signals).max() < most * np.abs(usual.signals).max()
        assert loud.believed == 0


@pytest.mark.parametrize("value", [np.nan, 0])
def test_a_lead_that_is_mostly_unplugged_is_left_out_and_starves_no_other(sinus, value):
    broken = changed(sinus, V1=np.where(sinus.time > 4, value, sinus["V1"]))
    with pytest.warns(InputWarning, match="V1 is missing for 73%"):
        model = ecg2ecg.fit(broken.crop(stop=15), INPUTS, ["I", "V1"], model="template")
    assert (model.targets, model.verdict) == (("I",), "good")


def test_beats_within_gaps_do_not_count_toward_good(sinus):
    broken = changed(sinus, BIPOVD=np.where(sinus.time > 8, np.nan, sinus["BIPOVD"]))
    with pytest.warns(InputWarning, match="short"):
        assert ecg2ecg.fit(broken, ["BIPOVD"], **QUICK).verdict != "good"


def test_swapped_arguments_and_paths_are_named(fitted, sinus):
    model = fitted("template")
    for call in (
        lambda: ecg2ecg.fit("x.hea"),
        lambda: ecg2ecg.evaluate(sinus, model),
        lambda: ecg2ecg.evaluate(model, "x.hea"),
        lambda: model.synthesize(sinus.signals),
        lambda: ecg2ecg.write("x.csv", sinus),
        lambda: ecg2ecg.vectorcardiogram("x.hea"),
    ):
        with pytest.raises(InputError, match="Expected a"):
            call()


@pytest.mark.parametrize("times", [2.5, 3.5, 8])
def test_a_heart_rate_beyond_the_supported_one_is_warned_of(sinus, times):
    """The simulated heart beats 73 times a minute."""
    hurried = replace(sinus.select(["COIL1", "I", "II", "V1"]), rate=1000 * times)
    with warnings.catch_warnings(record=True, action="always") as raised:
        TrainingSignal(hurried)
    assert any("beyond the supported 200" in str(warning.message) for warning in raised) == (73 * times > 200)


def test_a_heart_beyond_the_supported_rate_is_never_good(sinus):
    hurried = replace(sinus.select(["COIL1", "BIPOVD", "I", "II", "V1"]), rate=3000)
    with pytest.warns(InputWarning):
        model = ecg2ecg.fit(hurried, model="wiener_direct")
    assert model.correlation > 0.9 and model.verdict == "fair" and "too fast" in model.advice
