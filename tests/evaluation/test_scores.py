from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecg2ecg
from ecg2ecg import InputError, InputWarning
from ecg2ecg.evaluation.comparison import scored_leads
from ecg2ecg.evaluation.metrics import metrics, moments
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.model.fingerprint import alike, fingerprint
from ecg2ecg.model.stream import block_edges
from ecg2ecg.trust.verdict import evidence, judge


def test_metrics_of_a_hand_worked_case():
    measured = np.array([[1.0, -1, 1, -1, np.nan]] * 3)
    synthesized = np.array([[0.5, -0.5, 0.5, -0.5, 9], [1, 1, -1, -1, 9], [0, 0, 0, 0, 9]])
    expected = [[1, 0, 0], [500, 1000 * 2**0.5, 1000], [0.5, 1, 0]]
    np.testing.assert_allclose(metrics(moments(measured, synthesized)), expected, atol=1e-6)


def test_scores_equal_numpys_on_the_synthesized_signal(fitted, sinus):
    model, later = fitted("template"), sinus.crop(start=17)
    measured, ecg = reference(later.select(["V5"])), model.synthesize(later)
    synthesized = np.interp(measured.time, ecg.time, ecg["V5"])
    scores = ecg2ecg.evaluate(model, later).leads["V5"]
    assert scores["correlation"] == pytest.approx(np.corrcoef(measured["V5"], synthesized)[0, 1], abs=1e-3)
    rmse_uv = 1000 * np.sqrt(np.mean((measured["V5"] - synthesized) ** 2))
    assert scores["rmse_uv"] == pytest.approx(rmse_uv, rel=0.03)


def test_scoring_in_blocks_equals_scoring_the_whole(fitted, sinus):
    with pytest.warns(InputWarning, match="fitted on 0 to 15 s"):
        whole = ecg2ecg.evaluate(fitted("tcn"), sinus)
    pressures = [f"P{number}" for number in range(250)]  # So many channels make the blocks short.
    signals = np.pad(sinus.signals, ((0, len(pressures)), (0, 0)))
    units = [*sinus.units, *["mmHg"] * len(pressures)]
    wide = replace(sinus, signals=signals, names=[*sinus.names, *pressures], units=units)
    assert len(block_edges(sinus, 0, sinus.samples)) == 1 and len(block_edges(wide, 0, wide.samples)) > 2
    with pytest.warns(InputWarning, match="flatter"):
        blocks = ecg2ecg.evaluate(fitted("tcn"), wide)
    assert blocks.correlation == pytest.approx(whole.correlation, abs=1e-5)
    assert [beat.time for beat in blocks.beats] == pytest.approx(
        [beat.time for beat in whole.beats], abs=0.01
    )


def test_missed_and_invented_beats_are_counted(fitted, sinus):
    later = sinus.crop(start=13)
    beats = [time for time, label in later.annotations if label == "N"]
    surface, signals = np.isin(later.names, fitted("template").targets), later.signals.copy()
    for rows, beat in ((surface, beats[2]), (~surface, beats[5]), (~surface, beats[8])):
        span = (later.time > beat - 0.3) & (later.time < beat + 0.45)
        signals[np.ix_(rows, span)] = signals[rows, span.argmax()][:, None]
    scores = ecg2ecg.evaluate(fitted("template"), replace(later, signals=signals))
    assert (scores.clinical["missed_beats"], scores.clinical["invented_beats"]) == (2, 1)
    assert scores.beat_types["N"]["beats"] == len(scores.beats)


def test_a_lead_that_is_dead_at_scoring_is_left_out_with_a_warning(fitted, sinus):
    dead = replace(sinus, signals=sinus.signals * (np.array(sinus.names) != "V3")[:, None])
    with pytest.warns(InputWarning, match="V3"):
        scores = ecg2ecg.evaluate(fitted("template"), dead.crop(start=17))
    assert len(scores.leads) == 11 and scores.correlation > 0.9


def test_neither_inputs_nor_what_follows_from_them_is_scored():
    assert scored_leads(["II", "V2"], ["I", "II", "aVF", "V2"]) == ["I", "aVF"]
    assert scored_leads(["I", "II"], ["III", "aVF", "V1"]) == ["V1"]
    with pytest.raises(InputError, match="follows from"):
        scored_leads(["I", "II"], ["III"])


@pytest.mark.parametrize(
    ("correlation", "beats", "verdict"),
    [(0.9, 20, "good"), (0.899, 20, "fair"), (0.7, 20, "fair"), (0.699, 20, "poor"), (0.99, 5, "fair")],
)
def test_verdict(correlation, beats, verdict):
    assert judge(correlation, beats, beats)[0] == verdict


def test_one_surface_input_makes_the_evidence_a_proxy():
    inputs = ecg2ecg.Recording(np.zeros((2, 9)), ["CS12", "MLII"], 100)
    assert (evidence(inputs.select("CS12")), evidence(inputs)) == ("intracardiac", "surface proxy")


@pytest.mark.parametrize(
    ("split", "spans"),
    [
        (Split("seconds", 10), [0, 10, 11, 24]),
        (Split("seconds", 10, 5, gap_s=2), [0, 10, 12, 17]),
        (Split("fraction", 0.6, limit_s=20), [0, 12, 13, 20]),
    ],
)
def test_splits_by_time_leave_the_receptive_field_between(sinus, split, spans):
    train, test = split.apply(sinus, ["II"], receptive_s=1)
    assert [train.start, train.stop, test.start, test.stop] == pytest.approx(spans)


def test_a_split_by_beats_holds_the_simulators_own_count(sinus):
    train, test = Split("beats", 10, 5).apply(sinus, ["II", "V2"], receptive_s=1)
    assert [sum(label == "N" for _, label in part.annotations) for part in (train, test)] == [10, 5]
    assert test.start - train.stop >= 1
    with pytest.raises(InputError, match="too few"):
        Split("beats", 20, 11).apply(sinus, ["II"], receptive_s=1)


def test_an_ecg_made_elsewhere_is_scored_by_the_same_rules(sinus):
    later = sinus.crop(start=10)
    halved = ecg2ecg.Recording(later.signals[:12, ::2] / 2, later.names[:12], later.rate / 2, start=10)
    scores = ecg2ecg.evaluate(halved, sinus, inputs=["I", "II"])
    assert list(scores.leads) == ["V1", "V2", "V3", "V4", "V5", "V6"]
    assert (scores.correlation, scores.amplitude_ratio) == pytest.approx((1, 0.5), abs=0.005)
    assert (scores.start, scores.coverage, scores.clinical["missed_beats"]) == (10, None, 0)
    assert len(ecg2ecg.evaluate(halved, sinus).leads) == 12
    with pytest.raises(ecg2ecg.InputError, match="start"):
        ecg2ecg.evaluate(halved, sinus.crop(stop=5))


@pytest.mark.parametrize("name", ["copy.csv", "copy.edf", "copy.hea"])
def test_a_converted_copy_of_the_fitted_span_is_known(fitted, sinus, tmp_path, name):
    ecg2ecg.write(sinus, tmp_path / name)
    with pytest.warns(ecg2ecg.InputWarning, match="flatter"):
        ecg2ecg.evaluate(fitted("wiener_direct"), ecg2ecg.read(tmp_path / name))


def test_a_fingerprint_outlives_resampling_and_tells_records_apart(data):
    inputs, records = ["CS12", "CS34"], [ecg2ecg.read(path, stop=30) for path in data.glob("iafdb/*.hea")]
    prints = [fingerprint(record, inputs, start) for record in records for start in (0, 20)]
    assert not any(alike(*pair) for pair in combinations(prints, 2))
    for record in records:
        slower = ecg2ecg.Recording(resample_poly(record.signals, 1, 2, axis=1), record.names, 500)
        assert alike(fingerprint(record, inputs, 20), fingerprint(slower, inputs, 20))
