import numpy as np
import pytest

from ecg2ecg.dsp.channels import (
    clip_levels,
    clipped_samples,
    default_inputs,
    default_targets,
    doubts,
    examine,
)
from ecg2ecg.errors import InputError
from ecg2ecg.io import read
from ecg2ecg.recording import Recording

TIME = np.arange(10_000) / 1000


def beats(seed=0, width_s=0.02, noise=0.01):
    wave = np.exp(-(((TIME % 0.8 - 0.4) / width_s) ** 2)) - 0.5 * np.exp(
        -(((TIME % 0.8 - 0.5) / width_s) ** 2)
    )
    return wave + np.random.default_rng(seed).normal(0, noise, TIME.size)


def recording_of(channels):
    return Recording(np.array(list(channels.values())), list(channels), 1000)


TROUBLED = {
    "RV copy": beats(1),
    "V1": beats(2).clip(max=0.6),
    "II": beats(1),
    "V4": np.sin(2 * np.pi * 50.1 * TIME) + 0.3 * np.sin(2 * np.pi * 150.3 * TIME) + 0.1 * beats(),
    "vx": beats(3),
    "RVa d": beats(4).clip(-0.3, 0.3),
    "CS 1-2": np.where(TIME < 1, np.nan, beats(5, 0.008)),
    "HRA": np.full(TIME.size, 0.2),
    "HIS": beats(6, 0.012) + 0.2 * np.sin(2 * np.pi * 60 * TIME),
    "ART": beats(7),
    "ABL": np.full(TIME.size, np.nan),
}


def test_each_planted_problem_is_found_and_no_other():
    assert {report.name: (report.kind, *report.problems) for report in examine(recording_of(TROUBLED))} == {
        "RV copy": ("surface", "duplicate"),
        "V1": ("surface", "clipped"),
        "II": ("surface",),
        "V4": ("surface", "hum"),
        "vx": ("surface",),
        "RVa d": ("ventricular", "clipped"),
        "CS 1-2": ("atrial", "gaps"),
        "HRA": ("atrial", "flat"),
        "HIS": ("other",),
        "ART": ("other",),
        "ABL": ("other", "flat", "gaps"),
    }


def test_defaults():
    recording = recording_of(TROUBLED)
    assert default_inputs(recording) == ["RVa d", "CS 1-2", "HIS"]
    assert default_targets(recording, ["HIS"]) == ["II", "V1"]
    assert default_targets(recording_of({"MLII": beats(), "V1": beats(1)}), ["v1"]) == ["MLII"]
    with pytest.raises(InputError, match="--inputs"):
        default_inputs(recording.select(["II", "HRA"]))
    with pytest.raises(InputError, match="--targets"):
        default_targets(recording.select(["II", "HIS"]), ["II"])


def test_the_samples_on_a_rail_are_those_that_were_cut():
    signal = beats()
    assert clip_levels(signal.clip(max=0.7)) == (-np.inf, 0.7)
    assert (clipped_samples(signal.clip(-0.3, 0.7)) == ((signal <= -0.3) | (signal >= 0.7))).all()


@pytest.mark.parametrize("step", [1e-12, 0.001, 0.005, 0.02])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_clean_signal_has_no_rail(step, noise):
    for signal in (
        beats(noise=noise),
        beats(width_s=0.08, noise=noise),
        np.sin(2 * np.pi * TIME),
        np.sin(2 * np.pi * TIME).clip(min=0) ** 2,
    ):
        assert not clipped_samples(np.round(signal / step) * step).any()


@pytest.mark.parametrize(
    ("scale", "gain", "expected"),
    [(1, 1, None), (1, -1, "limb leads"), (1000, 1, "--unit uV"), (0.001, 1, "--unit V")],
)
def test_doubts_about_the_whole_recording(scale, gain, expected):
    one, two = scale * beats(), scale * beats(1, width_s=0.05)
    recording = recording_of({"I": one, "II": two, "III": gain * (two - one)})
    assert [expected in doubt for doubt in doubts(recording, examine(recording))] == [True] * bool(expected)


def test_the_real_cardiolab_export(data):
    reports = examine(read(data / "formats/cardiolab/prucka.txt"))
    assert {report.name for report in reports if "clipped" in report.problems} == {"V2", "V3", "RVa d", "RVa"}
    assert [report.problems for report in reports[16:]] == [("flat",)] * 12


def test_clean_real_records_have_no_problems(data):
    for name in ("iafdb/iaf8_tva", "ptbdb/patient001/s0010_re", "formats/carto/ECG_Export_v4.0.txt"):
        assert not any(report.problems for report in examine(read(data / name)))


def test_a_proximal_pair_is_an_input_and_a_pressure_of_that_name_is_not():
    recording = recording_of({"RVp": beats(), "LVp": 60 + 50 * np.sin(2 * np.pi * TIME)})
    assert [report.kind for report in examine(recording)] == ["ventricular", "other"]
    assert default_inputs(recording) == ["RVp"]


def test_a_gap_does_not_hide_swapped_limb_leads():
    one, two = beats(), beats(1, width_s=0.05)
    recording = recording_of({"I": two, "II": one, "III": np.where(TIME < 1, np.nan, two - one)})
    assert "limb leads" in doubts(recording, examine(recording))[0]


def stimuli(before_s):
    """5 mV for 2 ms ahead of each beat, then the amplifier's recovery."""
    since = (TIME - 0.4 + before_s) % 0.8
    return np.where(since < 0.002, 5, -np.exp(-since / 0.06))


@pytest.mark.parametrize(
    ("lead", "problems"),
    [
        (stimuli(0.06) + 0.5 * np.sin(2 * np.pi * 50 * TIME), ("hum",)),
        (stimuli(0.2) + 0.5 * np.sin(2 * np.pi * 60 * TIME), ("hum",)),
        (stimuli(0.2), ("beatless",)),
        (np.random.default_rng(9).normal(0, 0.2, TIME.size), ("beatless",)),
        (beats(9) + stimuli(0.06) + 0.1 * np.sin(2 * np.pi * 50 * TIME), ()),
        (beats(9) * np.where(TIME % 1.6 < 0.8, 1, -1), ()),
    ],
    ids=["paced ventricle", "paced atrium", "stimuli", "noise", "plugged in", "bigeminy"],
)
def test_an_unplugged_lead_is_told_from_a_troubled_one(lead, problems):
    noise = np.random.default_rng(0).normal(0, 0.01, TIME.size)
    recording = recording_of({f"V{n}": beats(n) for n in (1, 2, 3, 5, 6)} | {"V4": lead + noise})
    assert [report.problems for report in examine(recording)] == [()] * 5 + [problems]
    assert ("V4" in default_targets(recording, [])) == (not problems)
