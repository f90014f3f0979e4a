from dataclasses import replace

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.trust.agreement import agreement, agreement_at
from ecg2ecg.trust.beat import Beat, Tally

pytestmark = pytest.mark.filterwarnings("ignore:The inputs seem to be wired")


def test_agreement_is_the_mean_covariance_over_the_mean_variance():
    members = torch.randn(3, 2, 300, generator=torch.Generator().manual_seed(0)) + torch.arange(300).sin()
    matrices = [np.cov(lead) for lead in members[..., 100 - BEFORE : 100 + AFTER].transpose(0, 1).numpy()]
    wanted = np.mean([matrix[np.triu_indices(3, 1)].mean() / matrix.diagonal().mean() for matrix in matrices])
    assert float(agreement(members)[100]) == pytest.approx(wanted, abs=1e-4)
    moments = torch.tensor([0, 5, 100, 299])
    torch.testing.assert_close(agreement_at(members, moments), agreement(members)[moments])


@pytest.mark.filterwarnings("ignore:This model's verdict is poor")
@pytest.mark.parametrize("name", ["tcn", "template", "tdnn_direct", "wiener_direct"])
def test_the_expected_r_is_near_the_measured_one(fitted, sinus, name):
    beats = ecg2ecg.evaluate(fitted(name), sinus.crop(start=17)).beats[1:-1]
    assert np.mean([abs(beat.expected_r - beat.correlation) for beat in beats]) < 0.05


@pytest.mark.parametrize("name", ["tcn", "template"])
def test_reversed_poles_draw_no_beat_that_is_believed(fitted, sinus, name):
    later = sinus.crop(start=16)
    turned = replace(
        later, signals=np.where(np.isin(later.names, ["BIPOA", "BIPOVD"]), -1, 1)[:, None] * later.signals
    )
    assert all(beat.flagged for beat in ecg2ecg.evaluate(fitted(name), turned).beats[1:])
    assert fitted(name).synthesize(turned).believed < 0.1 < 0.8 < fitted(name).synthesize(later).believed


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_reversed_poles_are_flagged_where_the_envelopes_still_draw_a_familiar_beat(data):
    recording = ecg2ecg.read(data / "iafdb" / "iaf1_afw.hea", stop=60)
    model, later = ecg2ecg.fit(recording.crop(stop=40), model="template"), recording.crop(start=42)
    turned = ecg2ecg.evaluate(model, later, invert=model.inputs).beats
    wrong = [beat.flagged for beat in turned if beat.correlation < 0.5]
    right = [beat.flagged for beat in ecg2ecg.evaluate(model, later).beats if beat.correlation > 0.9]
    assert min(len(wrong), len(right)) > 10
    assert np.mean(right) < 0.1 < 0.9 < np.mean(wrong)


def test_a_well_supported_beat_does_not_vouch_for_a_long_pause_after_it(fitted, sinus):
    egm, beats = sinus.select(["BIPOA", "BIPOVD"]), fitted("template").synthesize(sinus).beats
    last = beats[10].time
    lost = (egm.time > last + 0.4) & (egm.time < last + 2.6)
    rows = fitted("template").synthesize(replace(egm, signals=egm.signals * np.where(lost, 0.002, 1))).beats
    assert {row.reason for row in rows if last + 1.5 < row.time < last + 2.4} == {"undrawn"}


def test_the_blocks_of_a_stream_expect_what_the_whole_does(fitted, sinus):
    egm, stream = sinus.select(["BIPOA", "BIPOVD"]), fitted("tcn").stream(sinus.rate)
    egm = replace(egm, signals=egm.signals * np.where((egm.time > 9) & (egm.time < 17), -1, 1))
    blocks = [stream.push(egm.take(first, first + 3000)) for first in range(0, egm.samples, 3000)]
    streamed = [beat for block in [*blocks, stream.flush()] for beat in block.beats]
    whole = fitted("tcn").synthesize(egm).beats
    assert [(b.time, b.reason) for b in streamed] == [(b.time, b.reason) for b in whole]
    assert [b.expected_r for b in streamed] == pytest.approx([b.expected_r for b in whole], abs=1e-3)


def test_a_model_that_saw_no_simultaneous_ecg_expects_nothing(sinus):
    model = ecg2ecg.fit(sinus.crop(stop=8), ["BIPOVD"], ["II"], model="event_nlms", ecg="generic")
    with pytest.warns(ecg2ecg.InputWarning, match="poor"):
        assert {beat.expected_r for beat in model.synthesize(sinus).beats} == {None}
    assert model.correlation_range is None


def test_each_moment_counts_with_its_nearest_row():
    rows = [Beat(1, 0, ""), Beat(3, 0, "novel"), Beat(4, 0, "gap"), Beat(8, 0, "")]
    assert Tally(0, 10).add(rows[:2]).add(rows[2:]).believed == pytest.approx((2 + 4) / 10)
    assert Tally(0, 10).believed == 0
