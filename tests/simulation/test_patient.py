import numpy as np
import pytest

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.errors import InputError
from ecg2ecg.leads import LEADS
from ecg2ecg.simulation import RHYTHMS, simulate

EGM = ("DISTA", "PROXA", "DISTVD", "PROXVD", "DISTVG", "COIL1", "COIL2", "BIPOA", "BIPOVD")
LABELS = {
    "sinus": "AS VS N",
    "premature": "AS VS N V",
    "polymorphic": "AS VS N V",
    "as_vp": "AS VP /",
    "ap_vs": "AP VS N",
    "ap_vp": "AP VP /",
    "paced": "AS AP VS VP N /",
    **dict.fromkeys(["vt_outflow", "vt_lateral", "vt_inferior"], "AS VS V"),
    "lbbb": "AS VS L",
    "rbbb": "AS VS R",
    **dict.fromkeys(["ischaemia_anterior", "ischaemia_inferior", "ischaemia_lateral", "af"], "AS VS N"),
    "loss_of_capture": "AS VP /",
}


def samples_of(recording, *labels):
    return np.array(
        [round(time * recording.rate) for time, label in recording.annotations if label in labels]
    )


def mean_beat(recording, label="N"):
    """Each channel from 300 ms before the label to 400 ms after, against its first sample."""
    at = samples_of(recording, label)[1:-1]
    beat = recording.signals[:, at[:, None] + np.arange(-300, 400)].mean(axis=1)
    return dict(zip(recording.names, beat - beat[:, :1], strict=True))


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_every_rhythm_has_its_labels_where_a_detector_finds_the_beats(rhythm):
    recording = simulate(rhythm, duration=20, rate=250)
    assert {label for _, label in recording.annotations} == set(LABELS[rhythm].split())
    labelled, found = samples_of(recording, *"NVLR/"), find_beats(recording.signals[:12], 250)
    labelled, found = labelled[labelled < 4800], found[found < labelled[labelled < 4800][-1] + 25]
    assert found == pytest.approx(labelled, abs=0.05 * 250)


@pytest.mark.parametrize("rate", [128, 977, 2000])
def test_channels_length_and_lead_identities(rate):
    ecg = simulate("paced", duration=3, rate=rate)
    assert (ecg.names, ecg.samples, ecg.simulated) == (LEADS + EGM, 3 * rate, True)
    assert ecg["III"] == pytest.approx(ecg["II"] - ecg["I"])
    assert ecg["aVR"] + ecg["aVL"] + ecg["aVF"] == pytest.approx(0)
    assert ecg["BIPOVD"] == pytest.approx(ecg["DISTVD"] - ecg["PROXVD"])


@pytest.mark.parametrize("seed", range(4))
def test_a_sinus_beat_is_that_of_a_textbook(seed):
    beat = mean_beat(simulate(duration=10, seed=seed))
    p, qrs, t = slice(80, 220), slice(240, 360), slice(450, 700)
    assert 0.05 < beat["II"][p].max() < 0.3
    assert 0.3 < beat["II"][qrs].max() < 2.5
    assert 0.1 < beat["V5"][t].max() < 0.5 * beat["V5"][qrs].max()
    assert beat["aVR"][qrs].sum() < 0 and beat["aVR"][t].sum() < 0
    assert beat["V1"][qrs].sum() < 0 < beat["V6"][qrs].sum()
    assert 5 < np.ptp(beat["DISTVD"]) < 40


def test_pacing_from_the_apex_gives_a_spike_a_superior_axis_and_a_discordant_t():
    recording = simulate("as_vp", duration=10)
    beat = mean_beat(recording, "/")
    assert beat["aVF"][240:380].sum() < 0 < beat["aVF"][450:].sum()
    assert (np.diff(recording["V3"])[samples_of(recording, "VP") - 1] < -0.8).all()


@pytest.mark.parametrize(("marker", "channel"), [("AS", "BIPOA"), ("VS", "BIPOVD")])
def test_sense_markers_lie_on_the_bipoles_steepest_deflection(marker, channel):
    recording = simulate(duration=5)
    for at in samples_of(recording, marker)[1:-1]:
        assert np.abs(np.diff(recording[channel][at - 200 : at + 200])).argmax() == pytest.approx(200, abs=20)


def test_the_egm_is_no_linear_mix_of_the_ecg():
    recording = simulate("polymorphic", duration=20)
    ecg, egm = recording.signals[:12].T, recording.select(["BIPOA", "BIPOVD"]).signals.T
    residual = egm - ecg @ np.linalg.lstsq(ecg, egm)[0]
    assert (residual.std(axis=0) > 0.4 * egm.std(axis=0)).all()


def test_a_seed_is_one_patient_in_every_rhythm():
    sinus = simulate(duration=10)
    assert np.array_equal(simulate(duration=10).signals, sinus.signals)
    own, paced, other = (
        np.array([mean_beat(recording)[lead][240:360] for lead in LEADS])
        for recording in (sinus, simulate("ap_vs", duration=10), simulate(duration=10, seed=1))
    )
    assert np.abs(own - paced).max() < 0.15 < 0.4 < np.abs(own - other).max()


def test_no_ectopic_beat_comes_before_ectopy_from():
    recording = simulate("polymorphic", duration=20, rate=128, ectopy_from=12)
    assert 12 <= samples_of(recording, "V").min() / 128 < 17


@pytest.mark.parametrize(
    "mistake",
    [
        {"rhythm": "waltz"},
        {"duration": 0},
        {"duration": np.nan},
        {"rate": -1},
        {"seed": -1},
        {"onset": np.nan},
    ],
)
def test_mistakes_are_named(mistake):
    with pytest.raises(InputError, match=str(*mistake.values())):
        simulate(**mistake)
