"""Each event must be found under each fault of one channel."""

import json
import re
from dataclasses import replace
from functools import cache
from itertools import product

import follow_up
import numpy as np
import pandas as pd
import pytest
from follow_up import INPUTS, ONSET, RATE, episode, model
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

import ecg2ecg

pytestmark = pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")

FAST = "run of|runs, the|fast rate|continuous activity"
FIBRILLATION_HZ = 5.2
WAVES = (0, 0.012), (0.13, 0.05), (0.25, 0.04)  # the time and the width of QRS, ST and T, in seconds


def standstill(random):
    sinus = episode("sinus")
    noise = random.normal(0, 0.002, sinus.signals.shape) * sinus.signals.std(axis=1, keepdims=True)
    last = max(time for time in follow_up.times("sinus", "N") if time < ONSET)
    return replace(sinus, signals=np.where(sinus.time < last + 0.5, sinus.signals, noise), annotations=[])


def fibrillation(random):
    """Waves of a fifth of a beat's height, whose size and phase wander."""
    quiet = standstill(random)
    knots = np.arange(quiet.start, quiet.stop + 1, 0.15)
    size, phase = (
        [np.interp(quiet.time, knots, random.uniform(*span, len(knots))) for _ in INPUTS]
        for span in ((0.4, 1), (-1, 1))
    )
    waves = np.multiply(size, np.sin(2 * np.pi * FIBRILLATION_HZ * quiet.time + phase)) * (quiet.time > ONSET)
    return replace(
        quiet, signals=quiet.signals + 0.2 * np.abs(quiet.signals).max(axis=1, keepdims=True) * waves
    )


def spikes(random, samples):
    times = np.cumsum(random.uniform(0.08, 0.4, 200))[:, None]
    pulses = np.exp(
        -0.5 * ((np.arange(samples) / RATE - times) / random.uniform(0.003, 0.008, times.shape)) ** 2
    )
    return (random.uniform(-1.2, 1.2, times.shape) * pulses).sum(axis=0)


def motion(random, samples):
    slow = gaussian_filter1d(random.normal(size=samples), 0.08 * RATE)
    return 0.4 * slow / slow.std()


def with_fault(sound, channel, fault, random, start=0):
    """The episode with that fault in one channel, from the second `start` on."""
    row, height = sound.names.index(channel), np.abs(episode("sinus")[channel]).max()
    signals, late = sound.signals.copy(), sound.time >= start
    signals[row, late] = height * FAULTS[fault](signals[row] / height, random)[late]
    return replace(sound, signals=signals)


# How each event is made, what its first finding must be, and what it must not have.
EVENTS = {
    "sinus": (lambda random: episode("sinus"), "poor signal|$", f"{FAST}|pause|slow|ST-T"),
    "standstill": (standstill, r"pause of (at least )?(9|10)\.", FAST),
    "tachycardia": (lambda random: episode("vt_lateral"), r"run of|\d+ runs", "pause|ST-T"),
    "fibrillation": (fibrillation, "continuous activity", "pause|slow"),
}
# Each takes a channel in units of its usual beat.
FAULTS = {
    "short gap": lambda signal, random: np.where(
        np.abs(np.arange(len(signal)) / RATE - 11) < 0.06, np.nan, signal
    ),
    "gap": lambda signal, random: np.nan * signal,
    "flat": lambda signal, random: 0 * signal,
    "out of contact": lambda signal, random: random.normal(0, 0.003, len(signal)),
    "stuck": lambda signal, random: np.where(np.arange(len(signal)) > 4 * RATE, 1.5, signal),
    "noise": lambda signal, random: signal + random.normal(0, 0.3, len(signal)),
    "motion": lambda signal, random: signal + motion(random, len(signal)),
    "fracture": lambda signal, random: signal + spikes(random, len(signal)),
}


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_is_found_under_each_fault_of_one_channel(event):
    random, (make, first, never) = np.random.default_rng(0), EVENTS[event]
    episodes = {
        f"{fault}/{channel}": with_fault(make(random), channel, fault, random)
        for fault, channel in product(FAULTS, INPUTS)
    }
    for row in ecg2ecg.review(model(), episodes).episodes.itertuples():
        assert row.status == "ok" and not re.search(never, row.findings), row
        fault, channel = row.episode.split("/")
        # COIL2 has tall P waves, so its spikes cannot be told from atrial activity. They may go unnamed.
        hidden = fault == "short gap" or row.episode == "fracture/COIL2"
        assert re.match(first, row.findings) or (event, row.episode) == ("sinus", "fracture/COIL2"), row
        if event in ("sinus", "tachycardia") and not hidden:
            assert {*re.findall("|".join(INPUTS), row.findings)} == {channel}, row
        if event == "fibrillation":
            assert row.rate_max == pytest.approx(60 * FIBRILLATION_HZ, rel=0.1), row


@pytest.mark.parametrize(
    "faults",
    [
        {"COIL2": "flat", "BIPOVD": "out of contact"},
        {"COIL1": "flat", "BIPOVD": "flat"},
        {"COIL1": "flat", "COIL2": "flat"},
    ],
)
def test_one_sound_channel_of_three_shows_fibrillation(faults):
    random = np.random.default_rng(0)
    faulty = fibrillation(random)
    for channel, fault in faults.items():
        faulty = with_fault(faulty, channel, fault, random, start=ONSET * (fault != "flat"))
    found = ecg2ecg.review(model(), faulty).episodes.findings[0]
    assert found.startswith("continuous activity") and "pause" not in found


def test_a_channel_that_goes_to_its_rail_does_not_set_the_rate_of_fibrillation():
    whole = fibrillation(np.random.default_rng(0))
    railed = np.where((whole.time > ONSET) & (np.array(INPUTS) == "COIL1")[:, None], 30, whole.signals)
    row = ecg2ecg.review(model(), replace(whole, signals=railed)).episodes.iloc[0]
    assert row.rate_max == pytest.approx(60 * FIBRILLATION_HZ, rel=0.1)


def test_short_gaps_in_every_channel_make_no_pause_and_hide_none():
    def gapped(sound):
        return replace(sound, signals=np.where(sound.time % 1 < 0.12, np.nan, sound.signals), annotations=[])

    episodes = {"sinus": gapped(episode("sinus")), "still": gapped(standstill(np.random.default_rng(0)))}
    found = ecg2ecg.review(model(), episodes).episodes.set_index("episode").findings
    assert "pause" not in found["sinus"] and found["still"].startswith("pause")


@cache
def two_channels():
    return ecg2ecg.fit(ecg2ecg.simulate("paced", duration=25, rate=RATE), INPUTS[::2], steps=60, hidden=16)


@pytest.mark.parametrize(
    ("event", "fault", "start"),
    [
        *product(["standstill"], ["noise", "motion"], [ONSET]),
        *product(["standstill"], ["noise", "motion", "fracture"], [0]),
        *product(["fibrillation"], ["out of contact"], [0, ONSET - 2, ONSET + 2]),
    ],
)
def test_beside_one_silent_channel_a_standstill_is_told_from_fibrillation(event, fault, start):
    random, (make, first, never) = np.random.default_rng(0), EVENTS[event]
    episodes = [with_fault(make(random), channel, fault, random, start) for channel in INPUTS[::2]]
    for found in ecg2ecg.review(two_channels(), episodes).episodes.findings:
        assert re.match(first, found) and not re.search(never, found), found


def test_fibrillation_in_the_near_field_is_no_pause_if_the_coil_dies_as_it_begins():
    random, implant = (
        np.random.default_rng(0),
        {"rate": RATE, "channels": {"COIL1": {}, "BIPOVD": {"band_hz": [15, 55]}}},
    )
    fitted = ecg2ecg.fit(follow_up.truth("sinus"), INPUTS[::2], model="wiener_direct", implant=implant)
    quiet = ecg2ecg.emulate(standstill(random).select(fitted.inputs), implant)
    waves = sosfilt(butter(2, (12, 22), "bandpass", fs=RATE, output="sos"), random.normal(size=quiet.samples))
    signals = quiet.signals.copy()
    signals[1] += 0.15 * np.abs(signals[1]).max() * waves / waves.std() * (quiet.time > ONSET)
    found = ecg2ecg.review(fitted, replace(quiet, signals=signals)).episodes.findings[0]
    assert re.match(FAST, found) and "pause" not in found


def test_no_beat_is_lost_when_a_channel_dies():
    random, sinus = np.random.default_rng(0), episode("sinus")
    episodes = [
        with_fault(sinus, channel, "out of contact", random, start=beat + 0.4)
        for channel, beat in product(INPUTS[::2], follow_up.times("sinus", "N")[3:7])
    ]
    table = ecg2ecg.review(two_channels(), [sinus, *episodes]).episodes
    assert table.beats.nunique() == 1


@pytest.mark.parametrize("rhythm", ["lbbb", "polymorphic", "af"])
def test_a_new_rhythm_is_no_pause_if_a_channel_dies_as_it_begins(rhythm):
    random = np.random.default_rng(0)
    unmarked = replace(episode(rhythm), annotations=[])
    last = max(time for time in follow_up.times(rhythm, "N") if time < ONSET)
    episodes = [
        with_fault(unmarked, channel, "out of contact", random, last + 0.4) for channel in INPUTS[::2]
    ]
    assert not ecg2ecg.review(two_channels(), episodes).episodes.findings.str.contains("pause|slow").any()


def test_the_usual_beats_in_one_channel_outweigh_two_dead_ones():
    random, sinus = np.random.default_rng(0), episode("sinus")
    for channel in INPUTS[1:]:
        sinus = with_fault(sinus, channel, "out of contact", random)
    assert re.fullmatch(
        "poor signal.*flat in COIL2 and BIPOVD", ecg2ecg.review(model(), sinus).episodes.findings[0]
    )


def test_a_standstill_after_fibrillation_is_a_pause_at_eight_bits():
    waves = fibrillation(np.random.default_rng(0)).crop(ONSET)
    step = np.abs(waves.signals).max(axis=1, keepdims=True) / 60
    stored = replace(waves, signals=np.round(waves.signals / step) * step * (waves.time < ONSET + 4))
    found = ecg2ecg.review(model(), stored).episodes.findings[0]
    assert re.match(r"continuous activity.*pause of at least [56]\.", found) and "flat" not in found


def test_a_sharp_t_wave_that_the_calibration_held_is_no_beat():
    phase = np.arange(30 * RATE) / RATE % 0.8
    qrs, t_wave = (np.exp(-0.5 * ((phase - at) / 0.012) ** 2) for at in (0.3, 0.56))
    noise = np.random.default_rng(0).normal(0, 0.003, len(phase))
    lab = ecg2ecg.Recording(np.array([qrs - 0.56 * t_wave + noise, qrs - noise]), ["COIL", "II"], RATE)
    fitted = ecg2ecg.fit(lab.crop(stop=20), ["COIL"], ["II"], model="wiener_direct")
    assert ecg2ecg.review(fitted, lab.crop(20)).episodes.rate_max[0] == 75


def test_beats_that_never_repeat_are_no_pause_beside_a_dead_channel():
    random = np.random.default_rng(0)
    quiet = standstill(random).crop(ONSET + 1)
    signals = np.zeros_like(quiet.signals)
    for first in np.cumsum(random.integers(0.42 * RATE, 0.52 * RATE, 18)):
        signals[:, first : first + 32] = gaussian_filter1d(random.normal(size=32), 1.5) * np.hanning(32)
    signals = quiet.signals + 2 * signals * np.abs(episode("sinus").signals).max(axis=1, keepdims=True)
    dead = with_fault(replace(quiet, signals=signals), "COIL1", "out of contact", random)
    found = ecg2ecg.review(two_channels(), dead).episodes.findings[0]
    assert re.match(FAST, found) and "pause" not in found


def test_a_near_field_that_fades_in_a_tachycardia_is_no_pause():
    fitted = ecg2ecg.fit(episode("sinus"), ["BIPOVD"], model="event_nlms", ecg="generic")
    fast = episode("vt_lateral").select(["BIPOVD"]).crop(ONSET + 1)
    signals = 0.05 * fast.signals * np.abs(episode("sinus")["BIPOVD"]).max() / np.abs(fast.signals).max()
    faint = ecg2ecg.Recording(signals, ["BIPOVD"], 1.25 * RATE)
    found = ecg2ecg.review(fitted, faint).episodes.findings[0]
    assert re.match(FAST, found) and "pause" not in found


def test_the_limits_of_rate_and_of_a_pause_are_options(run, tmp_path):
    model().save(tmp_path / "patient")
    ecg2ecg.write(episode("sinus"), tmp_path / "sinus.hea")
    for limits, words in (
        (["--fast", 50], "fast rate"),
        (["--slow", 100], "slow"),
        (["--pause", 0.5], "pause"),
    ):
        out = tmp_path / words
        assert run("review", tmp_path / "patient", tmp_path / "sinus.hea", *limits, "--out", out).status == 0
        assert words in pd.read_csv(out / "episodes.csv").findings[0]


@pytest.mark.parametrize("speed", [1.9, 2.3])
def test_a_tachycardia_is_counted_up_to_400_a_minute(speed):
    fast = episode("vt_lateral").crop(ONSET + 1)
    true = speed * 60 / np.diff(follow_up.times("vt_lateral", "V")).mean()
    row = ecg2ecg.review(model(), ecg2ecg.Recording(fast.signals, INPUTS, speed * RATE)).episodes.iloc[0]
    assert re.match(FAST, row.findings) and row.rate_max == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("event", ["standstill", "fibrillation"])
def test_hiss_in_every_channel_neither_fills_a_pause_nor_hides_fibrillation(event):
    random, (make, first, never) = np.random.default_rng(0), EVENTS[event]
    clean = make(random)
    hiss = random.normal(0, 0.03, clean.signals.shape) * np.abs(clean.signals).max(axis=1, keepdims=True)
    found = ecg2ecg.review(model(), replace(clean, signals=clean.signals + hiss)).episodes.findings[0]
    assert re.match(first, found) and not re.search(never, found)


def test_premature_beats_of_the_usual_shape_do_not_hide_a_shifted_st_level():
    phase = np.arange(-0.3, 0.5, 1 / RATE)
    qrs, st, t_wave = (np.exp(-0.5 * ((phase - at) / width) ** 2) for at, width in WAVES)

    def pasted(times, shift_mv):
        signal = np.random.default_rng(0).normal(0, 0.003, round((times[-1] + 1.5) * RATE))
        for first in np.rint(RATE * times).astype(int):
            signal[first : first + len(phase)] += 2 * qrs + 0.3 * t_wave + shift_mv * st
        return ecg2ecg.Recording(signal[None], ["COIL"], RATE)

    fitted = ecg2ecg.fit(pasted(np.arange(1, 25), 0), ["COIL"], model="event_nlms", ecg="generic")
    bigeminy = np.cumsum([0.6, 1.4] * 7)
    found = ecg2ecg.review(fitted, {"level": pasted(bigeminy, 0), "shifted": pasted(bigeminy, 0.2)}).episodes
    assert [*found.episode[found.findings.str.contains("ST-T")]] == ["shifted"]


def test_the_markers_stand_in_where_every_channel_is_lost():
    fast = episode("vt_lateral")
    lost = replace(fast, signals=np.where(fast.time > ONSET, np.nan, fast.signals))
    assert ecg2ecg.review(model(), lost).episodes.findings[0].startswith("fast rate")


def test_real_fibrillation_is_never_a_pause(data):
    for name, start, stop in pd.read_csv(data / "cudb" / "spans.csv").values:
        record = ecg2ecg.read(data / "cudb" / f"{name}.hea")
        record = ecg2ecg.Recording(record.signals, ["EGM"], record.rate)
        fitted = ecg2ecg.fit(record.crop(10, 40), ["EGM"], model="event_nlms", ecg="generic")
        episodes = [record.crop(first, first + 10) for first in np.linspace(start, stop - 10, 3)]
        findings = ecg2ecg.review(fitted, episodes).episodes.findings
        assert findings.str.contains(FAST).all() and not findings.str.contains("pause|slow").any(), name


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["three_channels", "two_channels", "no_ecg", "wide_paced", "muscle"])
def test_the_built_episodes_get_their_answers(data, folder, run, tmp_path, monkeypatch):
    cases = json.loads((data / "episodes" / "expected.json").read_text())
    (case,) = (one for one in cases if one["folder"] == folder)
    monkeypatch.chdir(data / "episodes" / folder)
    quick = [] if folder == "no_ecg" else ["model.steps=200", "model.hidden=16"]
    assert run("fit", *case["fit"], *quick, "--out", tmp_path).status == 0
    episodes = {name: f"episodes/{name}.hea" for name in case["episodes"]}
    table = ecg2ecg.review(ecg2ecg.load(tmp_path), episodes).episodes.set_index("episode")
    for name, wanted in case["episodes"].items():
        row, (lowest, highest) = table.loc[name], wanted.get("rate", (None, None))
        assert re.search(wanted.get("has", ""), row.findings), name
        assert "lacks" not in wanted or not re.search(wanted["lacks"], row.findings), name
        assert lowest is None or lowest <= row.rate_max <= highest, name
        assert "above" not in wanted or table.index.get_loc(name) < table.index.get_loc(wanted["above"]), name
