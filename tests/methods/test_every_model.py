"""One suite for every file in conf/model."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg.leads import LEADS
from ecg2ecg.methods import NAMES
from ecg2ecg.settings import choices, compose_settings

pytestmark = pytest.mark.filterwarnings("ignore:This model's verdict is poor")

# The least correlation on the simulated patient.
FLOORS = {
    "event_nlms": 0.8,
    "loop_wiener": 0.5,
    "tcn": 0.9,
    "tdnn_direct": 0.5,
    "tdnn_indirect": 0.5,
    "template": 0.9,
    "wiener_direct": 0.3,
    "wiener_indirect": 0.3,
}


@pytest.fixture(params=FLOORS)
def model(request, fitted):
    return fitted(request.param)


@pytest.fixture
def egm(sinus):
    return sinus.select(["BIPOA", "BIPOVD"]).crop(start=17)


def test_no_model_or_method_is_missing_from_this_suite():
    assert choices("model") == list(FLOORS)
    assert {compose_settings([f"model={name}"]).model.method for name in FLOORS} == set(NAMES) - {"network"}


def test_it_learns_and_knows_how_well(model, sinus):
    scores = ecg2ecg.evaluate(model, sinus.crop(start=17))
    assert scores.correlation > FLOORS[model.name]
    assert scores.correlation == pytest.approx(model.correlation, abs=0.1)
    assert scores.evidence == "simulated"


def test_the_output_lines_up_with_the_recording_and_obeys_einthoven(model, egm):
    ecg = model.synthesize(egm)
    assert (ecg.names, ecg.rate, ecg.start, ecg.samples) == (LEADS, egm.rate, egm.start, egm.samples)
    np.testing.assert_allclose(ecg["III"], ecg["II"] - ecg["I"], atol=1e-4)
    np.testing.assert_allclose(ecg["aVR"], -(ecg["I"] + ecg["II"]) / 2, atol=1e-4)


def test_a_saved_model_synthesizes_the_same(model, egm, tmp_path):
    model.save(tmp_path / "patient.safetensors")
    loaded = ecg2ecg.load(tmp_path / "patient.safetensors")
    before, after = model.synthesize(egm, interval=True), loaded.synthesize(egm, interval=True)
    np.testing.assert_array_equal(after.signals, before.signals)
    assert (after.beats, loaded.verdict, loaded.correlation) == (
        before.beats,
        model.verdict,
        model.correlation,
    )


def test_neither_the_held_out_ecg_nor_its_labels_nor_the_channel_order_change_a_prediction(model, sinus):
    later = sinus.crop(start=17)
    markers = [note for note in later.annotations if note.label in ("AS", "VS")]
    scrambled = np.where(np.isin(later.names, LEADS)[:, None], later.signals[:, ::-1], later.signals)
    other = replace(later, signals=scrambled, annotations=markers).select(later.names[::-1])
    np.testing.assert_array_equal(model.synthesize(other).signals, model.synthesize(later).signals)


def test_blocks_equal_the_whole_and_arrive_with_the_stated_latency(model, sinus):
    egm = sinus.select(model.inputs).crop(start=3.3)
    whole, stream, blocks = model.synthesize(egm, interval=True), model.stream(egm.rate, interval=True), []
    for first, last in pairwise([0, 1, 777, 6000, 9001, 9050, 14_321, egm.samples]):
        blocks.append(stream.push(egm.take(first, last)))
        assert sum(block.samples for block in blocks) == max(last - round(stream.latency_ms), 0)
    blocks.append(stream.flush())
    np.testing.assert_allclose(np.hstack([block.signals for block in blocks]), whole.signals, atol=1e-3)
    beats = [beat for block in blocks for beat in block.beats]
    assert [(b.time, b.reason) for b in beats] == [(b.time, b.reason) for b in whole.beats]


def test_a_gap_stays_a_gap_is_flagged_and_does_not_spread(model, sinus):
    egm = sinus.select(model.inputs)
    gap = (egm.time >= 10) & (egm.time < 10.5)
    whole, ecg = (
        model.synthesize(egm),
        model.synthesize(replace(egm, signals=np.where(gap, np.nan, egm.signals))),
    )
    np.testing.assert_array_equal(np.isnan(ecg["V1"]), gap)
    np.testing.assert_allclose(ecg.crop(start=17).signals, whole.crop(start=17).signals, atol=1e-3)
    assert any(beat.reason == "gap" and 9.9 < beat.time < 10.6 for beat in ecg.beats)


def test_a_single_sample_gives_a_single_sample(model, egm):
    assert np.isfinite(model.synthesize(egm.take(0, 1)).signals).sum() == 12


def test_the_same_seed_gives_the_same_file(model, fitted, tmp_path):
    torch.manual_seed(123)
    fitted.__wrapped__(model.name).save(tmp_path / "again")
    model.save(tmp_path / "first")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize("name", ["wiener_indirect", "tdnn_indirect", "tcn"])
@pytest.mark.parametrize("frontend", ["lowpass", "wideband"])
def test_either_front_end_fits_in_front(fitted, name, frontend):
    assert fitted(name, frontend=frontend).correlation > FLOORS[name]
