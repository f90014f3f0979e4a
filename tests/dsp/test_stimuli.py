import numpy as np
import pytest

import ecg2ecg
from ecg2ecg.dsp.stimuli import stimulus_times
from ecg2ecg.leads import LEADS


def stimuli(recording):
    return stimulus_times(recording.select([name for name in recording.names if name in LEADS]))


@pytest.mark.parametrize("rate", [250, 1000])
def test_the_simulated_stimuli_are_found_and_told_apart(rate):
    recording = ecg2ecg.simulate("paced", duration=14, rate=rate)
    for label, found in stimuli(recording).items():
        marked = [time for time, own in recording.annotations if own == label]
        np.testing.assert_allclose(found, marked, atol=0.005)


def test_stray_spikes_are_no_stimuli():
    recording = ecg2ecg.simulate("sinus", duration=30)
    recording.signals[1, np.random.default_rng(0).integers(recording.samples, size=60)] += 1
    assert not any(map(len, stimuli(recording).values()))


def test_real_pacing_is_found_and_sharp_qrs_complexes_are_not(data):
    paced = next(data.glob("ptb-xl/**/00144_hr.hea")), data / "formats/cardiolab/prucka.inf"
    for path in paced:
        assert len(stimuli(ecg2ecg.read(path))["VP"]) >= 5
    for path in data.glob("ptbdb/*/*.hea"):
        assert not any(map(len, stimuli(ecg2ecg.read(path).crop(stop=10)).values()))
