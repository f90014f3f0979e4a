"""Surface signal must not pass for electrograms, whatever it is called."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg import InputError, InputWarning, Recording
from ecg2ecg.dsp.channels import default_inputs
from ecg2ecg.leads import LEADS, label_kind
from ecg2ecg.training.channels import choose_channels


def with_channel(recording, name, signal):
    """The recording with one more channel, and without the mark of a simulation."""
    return Recording(np.vstack([recording.signals, signal]), [*recording.names, name], recording.rate)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("surface", "X|Z|-aVR|AVRneg|V2R|CM5|ES|lead1|Lead 2|ECG - ECG100C|EKG 2|LL|WCT_GND|II (2)"),
        ("atrial", "RA|LA|CS5|ECG CS 1-2|BIPOA"),
        ("ventricular", "RVa d|Coil|Can-RVcoil|BIPOVD"),
        ("other", "HIS d|ECG ABL|M1-M2|D1-D2|ch1"),
    ],
)
def test_labels_give_kinds(kind, names):
    assert {name: label_kind(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), kind)


@pytest.mark.parametrize("name", ["ch7", "RA"])
def test_a_mix_of_surface_leads_is_no_default_input_and_is_marked_if_named(sinus, name):
    noise = np.random.default_rng(0).normal(0, 0.003, sinus.samples)
    mix = 0.3 - (sinus["I"] + sinus["II"]) / 3 + 0.2 * sinus["V2"] + noise
    mix[5000:5100] = np.nan
    recording = with_channel(sinus.select([*LEADS, "BIPOVD"]), name, mix)
    assert default_inputs(recording) == ["BIPOVD"]
    with pytest.warns(InputWarning, match=f"{name} comes from the body's surface"):
        assert choose_channels(recording, [name, "BIPOVD"], ["V5"], None).egm.surface == (name,)


@pytest.mark.parametrize("seed", range(3))
def test_far_field_electrograms_pass_under_any_name(seed):
    simulated = ecg2ecg.simulate("sinus", duration=10, seed=seed)
    unnamed = [f"ch{row}" for row in range(len(simulated.names) - 12)]
    assert default_inputs(replace(simulated, names=[*LEADS, *unnamed], simulated=False)) == unnamed


def test_real_catheters_pass_and_frank_leads_under_other_names_do_not(data):
    carto = ecg2ecg.read(data / "formats/carto/ECG_Export_v4.0.txt")
    assert default_inputs(carto) == ["CS1", "20A_3", "20A_4", "20A_3-4"]
    ptb = ecg2ecg.read(data / "ptbdb/patient116/s0302lre.hea", stop=20)
    with pytest.raises(InputError, match="no usable intracardiac channel"):
        default_inputs(replace(ptb, names=[*LEADS, "ch1", "ch2", "ch3"]))


def test_cartos_limb_electrodes_are_known_without_any_lead(tmp_path):
    (tmp_path / "c.txt").write_text(
        "ECG_Export_4.0\nRaw ECG to MV (gain) = 0.003\nLA(28) M1(1)\n9 7\n-9 70\n"
    )
    assert default_inputs(ecg2ecg.read(tmp_path / "c.txt")) == ["M1"]


def test_a_named_target_that_copies_an_input_is_fitted_but_not_scored(sinus, tmp_path):
    recording = with_channel(sinus, "spare", 0.1 - 2 * sinus["V6"])
    early, later = recording.crop(stop=15), recording.crop(start=17)
    with warnings.catch_warnings(record=True, action="always") as raised:
        both, alone = (
            ecg2ecg.fit(early, ["spare"], own, model="wiener_direct") for own in (["V1", "V6"], ["V6"])
        )
        without = ecg2ecg.fit(early, ["spare"], ["V1"], model="wiener_direct")
        assert "V6" not in choose_channels(recording, ["spare"], None, None).surface.names
    messages = " ".join(str(warning.message) for warning in raised)
    assert (
        "copy of the input spare, so it is fitted, but not scored" in messages and "says nothing" in messages
    )
    assert (both.targets, alone.targets) == (("V1", "V6"), ("V6",))
    assert both.correlation == pytest.approx(without.correlation, abs=0.005)
    both.save(tmp_path)
    assert list(ecg2ecg.evaluate(ecg2ecg.load(tmp_path), later).leads) == ["V1"]


def test_a_lead_that_an_analog_output_has_delayed_is_no_default_input(data):
    recording = ecg2ecg.read(data / "iafdb" / "iaf3_ivc", stop=20)
    inputs = default_inputs(with_channel(recording, "Aux7", np.roll(recording["II"], 4)))
    assert "Aux7" not in inputs and "CS12" in inputs


def test_a_constant_number_under_a_catheters_name_or_a_unit_is_left_out(tmp_path):
    rows = [f"{sample / 500},{np.sin(sample):.3f},4711234,19450312" for sample in range(50)]
    (tmp_path / "x.csv").write_text("\n".join(["time,II,HIS,Geb [yyyymmdd]", *rows]))
    with pytest.warns(InputWarning):
        assert ecg2ecg.read(tmp_path / "x.csv").names == ("II",)
