"""Each illness is checked on the 12 leads, as a cardiologist would check it."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from ecg2ecg.simulation import simulate

# A weighted sum of all the samples of each rhythm, as the first release made them.
RELEASED = {
    "sinus": -471.793750,
    "premature": -2513.603978,
    "polymorphic": 483.649146,
    "as_vp": -207.013927,
    "ap_vs": -4193.511335,
    "ap_vp": -2313.742326,
    "paced": -3602.363834,
}
SEEDS = (0, 1, 2)


def times_of(recording, *labels):
    return np.array([time for time, label in recording.annotations if label in labels])


class MeanBeat:
    """The 12 leads around a label, in ms, with the QRS complex bounded by its first and last sharp bend."""

    def __init__(self, rhythm, label, seed):
        recording = simulate(rhythm, duration=8, seed=seed)
        at = np.rint(1000 * times_of(recording, label)[1:-2]).astype(int)
        beat = recording.signals[:12, at[:, None] + np.arange(-130, 400)].mean(axis=1)
        # P and T are smooth, so the QRS complex is where the traces bend sharply.
        bend = np.linalg.norm(gaussian_filter1d(beat, 3, order=2), axis=0)[:260]
        self.onset, self.end = 45 + np.flatnonzero(bend[45:] > 0.0008)[[0, -1]]
        self.width = self.end - self.onset
        self.leads = dict(zip(recording.names, beat - beat[:, [self.onset - 5]], strict=False))

    def qrs(self, lead):
        return self.leads[lead][self.onset : self.end]

    def st(self, lead):
        return self.leads[lead][self.end + 20]

    def t(self, lead):
        return self.leads[lead][self.end + 60 :].mean()


@pytest.mark.parametrize("rhythm", RELEASED)
def test_the_released_rhythms_keep_their_samples(rhythm):
    signals = simulate(rhythm, duration=15, seed=3, ectopy_from=2).signals
    weights = np.sin(np.arange(signals.size) / 70).reshape(signals.shape)
    assert np.sum(signals * weights) == pytest.approx(RELEASED[rhythm], abs=1e-5)


@pytest.mark.parametrize(
    "rhythm", ["vt_lateral", "lbbb", "ischaemia_inferior", "af", "loss_of_capture", "ap_vp"]
)
def test_the_same_patient_is_well_until_the_onset(rhythm):
    ill = simulate(rhythm, duration=12, onset=5)
    well = simulate("as_vp" if rhythm == "loss_of_capture" else "sinus", duration=12)
    assert np.array_equal(ill.signals[:, :4900], well.signals[:, :4900])
    assert np.abs(ill.signals - well.signals)[:12, 5000:].max() > 0.3


@pytest.mark.parametrize("seed", SEEDS)
def test_left_bundle_branch_block_is_wide_with_a_qs_in_v1_and_no_q_in_v6(seed):
    beat = MeanBeat("lbbb", "L", seed)
    assert MeanBeat("sinus", "N", seed).width < 100 and 120 <= beat.width < 200
    assert beat.qrs("V1").max() < 0.1 * -beat.qrs("V1").min() and beat.t("V1") > 0
    assert beat.qrs("V6").min() > -0.1 and beat.qrs("V6").max() > 0.5 and beat.qrs("I").sum() > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_right_bundle_branch_block_is_wide_with_a_late_r_in_v1_and_a_broad_s_in_i_and_v6(seed):
    beat = MeanBeat("rbbb", "R", seed)
    assert 120 <= beat.width < 200
    assert beat.qrs("V1")[60:].max() > 0.5 and beat.t("V1") < 0
    for lead in ("I", "V6"):
        assert beat.qrs(lead)[:60].max() > 0.5 and (beat.qrs(lead)[50:] < -0.05).sum() > 40


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("wall", "raised", "lowered"),
    [
        ("anterior", "V2 V3 V4", "III"),
        ("inferior", "II III aVF", "aVL V2"),
        ("lateral", "I aVL V6", "III V1"),
    ],
)
def test_ischaemia_raises_st_over_its_wall_and_lowers_it_opposite(wall, raised, lowered, seed):
    beat = MeanBeat(f"ischaemia_{wall}", "N", seed)
    assert beat.width < 100
    assert all(beat.st(lead) > 0.1 for lead in raised.split())
    assert all(beat.st(lead) < -0.05 for lead in lowered.split())
    assert all(abs(trace[-1]) < 0.1 for trace in beat.leads.values())  # the level returns after T


@pytest.mark.parametrize(("focus", "v1", "avf"), [("outflow", -1, 1), ("lateral", 1, 1), ("inferior", 1, -1)])
def test_vt_is_fast_regular_and_wide_and_points_away_from_its_focus(focus, v1, avf):
    recording = simulate(f"vt_{focus}", duration=10, onset=3)
    beats, p_waves = times_of(recording, "V"), times_of(recording, "AS")
    assert times_of(recording, "N").max() < beats.min() < 4.2
    assert 145 < 60 / np.diff(beats).mean() < 185 and np.diff(beats).std() < 0.01
    assert np.diff(p_waves).min() > 0.65  # the atria go on at the sinus rate
    beat = MeanBeat(f"vt_{focus}", "V", 0)
    assert beat.width >= 130
    assert np.sign([beat.leads[lead][90:170].sum() for lead in ("V1", "aVF")]).tolist() == [v1, avf]


@pytest.mark.parametrize("seed", SEEDS)
def test_af_has_irregular_narrow_beats_and_f_waves_in_place_of_p(seed):
    recording = simulate("af", duration=40, seed=seed)
    beats = times_of(recording, "N")
    intervals = np.diff(beats)
    assert intervals.std() > 0.15 * intervals.mean()
    assert abs(np.corrcoef(intervals[1:], intervals[:-1])[0, 1]) < 0.35
    assert 300 < 60 / np.diff(times_of(recording, "AS")).mean() < 450
    # Before a beat that follows a pause, each trace waves, but no wave is tied to the QRS complex.
    at = np.rint(1000 * beats[1:-1][intervals[:-1] > 0.68]).astype(int)
    before = recording["II"][at[:, None] + np.arange(-220, -50)]
    assert np.ptp(before.mean(axis=0)) < 0.06 < np.median(np.ptp(before, axis=1)) < 0.3


def test_a_stimulus_that_does_not_capture_leaves_a_spike_and_no_beat():
    recording = simulate("loss_of_capture", duration=30, onset=10)
    stimuli, beats = times_of(recording, "VP")[:-1], times_of(recording, "/")
    captured = np.array([((beats > time) & (beats < time + 0.15)).any() for time in stimuli])
    assert captured[stimuli < 10].all() and 0.2 < captured[stimuli > 10].mean() < 0.9
    at, v3 = np.rint(1000 * stimuli).astype(int), recording["V3"]
    assert (v3[at] - v3[at - 1] < -0.8).all()
    assert np.array_equal(np.ptp(v3[at[:, None] + np.arange(30, 400)], axis=1) > 0.3, captured)
