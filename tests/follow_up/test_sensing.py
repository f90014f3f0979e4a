"""Each event must be found under each fault of one channel."""

import json
import re
from dataclasses import replace

import follow_up
import numpy as np
import pandas as pd
import pytest
from follow_up import INPUTS, ONSET, RATE, episode, model

import ecg2ecg

pytestmark = pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")

FAST = "run of|runs, the|fast rate|continuous activity"
FIBRILLATION_HZ = 5.2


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
    "fracture": lambda signal, random: signal + spikes(random, len(signal)),
}


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_is_found_under_each_fault_of_one_channel(event):
    random, (make, first, never) = np.random.default_rng(0), EVENTS[event]
    heights, episodes = np.abs(episode("sinus").signals).max(axis=1), {}
    for number, (name, fault) in enumerate(FAULTS.items()):
        sound, row = make(random), (number + len(event)) % len(INPUTS)
        signals = sound.signals.copy()
        signals[row] = heights[row] * fault(signals[row] / heights[row], random)
        episodes[f"{name}/{INPUTS[row]}"] = replace(sound, signals=signals)
    for row in ecg2ecg.review(model(), episodes).episodes.itertuples():
        assert row.status == "ok" and re.match(first, row.findings) and not re.search(never, row.findings), (
            row
        )
        fault, channel = row.episode.split("/")
        if event in ("sinus", "tachycardia") and fault != "short gap":
            assert {*re.findall("|".join(INPUTS), row.findings)} == {channel}, row
        if event == "fibrillation":
            assert row.rate_max == pytest.approx(60 * FIBRILLATION_HZ, rel=0.1), row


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
