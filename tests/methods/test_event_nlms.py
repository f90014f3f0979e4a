from dataclasses import replace

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.methods.event_nlms import EventNLMS, EventOptions
from ecg2ecg.methods.event_nlms.events import Events
from ecg2ecg.methods.event_nlms.templates import BEFORE, SPIKE, SurfaceTemplates, align
from ecg2ecg.methods.method import Inputs, Shape

INPUTS, LEADS = ["PROXA", "PROXVD"], ["II", "V1", "V4"]


def simulate(rhythm, duration=10, **options):
    return ecg2ecg.simulate(rhythm, duration=duration, **options).select([*LEADS, *INPUTS])


def fit(recording, inputs=INPUTS, **options):
    return ecg2ecg.fit(recording, inputs, LEADS, model="event_nlms", **options)


def keeping(recording, *labels):
    return replace(recording, annotations=[note for note in recording.annotations if note.label in labels])


def around(recording, label, first_s, last_s):
    """`(events, channels, samples)`, for the events clear of the edges."""
    times = [time for time, own in recording.annotations if own == label]
    times = np.array([time for time in times if recording.start + 2 < time < recording.stop - 1])
    offsets = np.arange(round(first_s * recording.rate), round(last_s * recording.rate))
    samples = np.rint((times - recording.start) * recording.rate).astype(int)
    return recording.signals[:, samples[:, None] + offsets].swapaxes(0, 1)


def synthesize(model, recording):
    return replace(model.synthesize(recording), annotations=recording.annotations)


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


@pytest.fixture(scope="module")
def mixed():
    """All four rhythms in turn."""
    return simulate("paced", 50)


@pytest.fixture(scope="module")
def model(mixed):
    return fit(mixed.crop(stop=30))


@pytest.fixture(scope="module")
def sinus():
    return simulate("sinus", 32)


@pytest.fixture(scope="module")
def sinus_model(sinus):
    return fit(sinus.crop(stop=22))


@pytest.mark.parametrize(
    ("rhythm", "atrial"), [("sinus", "AS"), ("as_vp", "AS"), ("ap_vs", "AP"), ("ap_vp", "AP")]
)
def test_all_four_rhythms_with_their_p_waves(model, rhythm, atrial):
    recording = simulate(rhythm)
    assert ecg2ecg.evaluate(model, recording).correlation > 0.95
    made, true = (around(ecg, atrial, 0.02, 0.09)[:, 0] for ecg in (synthesize(model, recording), recording))
    assert correlation(made.mean(axis=0), true.mean(axis=0)) > 0.9
    assert np.ptp(made.mean(axis=0)) == pytest.approx(np.ptp(true.mean(axis=0)), rel=0.35)


def test_the_pace_spike_is_pasted_at_pace_markers_only(model, mixed):
    ecg = synthesize(model, mixed.crop(start=31))
    assert around(ecg, "VP", -0.001, 0.003)[:, 2].min(axis=-1).max() < -0.4
    assert around(ecg, "VS", -0.04, -0.03)[:, 2].min() > -0.3


@pytest.mark.parametrize("labels", [(), ("AP", "VP")])
def test_the_detector_stands_in_for_missing_markers(model, mixed, labels):
    assert ecg2ecg.evaluate(model, keeping(mixed.crop(start=31), *labels)).correlation > 0.9


@pytest.mark.parametrize("labels", [(), ("AP", "VP")])
def test_the_training_ecg_teaches_the_events_that_are_not_marked(mixed, labels):
    recording = keeping(mixed, *labels)
    assert ecg2ecg.evaluate(fit(recording.crop(stop=30)), recording.crop(start=31)).correlation > 0.9


def test_step_2_levels_a_wandering_electrogram(sinus):
    signals = sinus.signals.copy()
    signals[len(LEADS) :] += 0.5 * np.sin(0.9 * sinus.time)
    wandering = replace(sinus, signals=signals)
    model = fit(wandering.crop(stop=22), frontend="lowpass")
    assert ecg2ecg.evaluate(model, wandering.crop(start=23)).correlation > 0.95


@pytest.mark.parametrize("inputs", [INPUTS, INPUTS[::-1], INPUTS[1:]])
def test_without_markers_the_chambers_are_found_and_one_input_is_ventricular(sinus, inputs):
    model = fit(keeping(sinus).crop(stop=22), inputs)
    test = sinus.crop(start=23)
    assert ecg2ecg.evaluate(model, keeping(test)).correlation > 0.93
    ecg = replace(model.synthesize(keeping(test)), annotations=test.annotations)
    made, true = (np.ptp(around(one, "AS", -0.02, 0.09)[:, 0].mean(axis=0)) for one in (ecg, test))
    assert made / true == pytest.approx(len(inputs) - 1, abs=0.35)


def test_markers_overrule_the_detector(sinus_model, sinus):
    test = sinus.crop(start=23)
    skipped = [note for note in test.annotations if note.label == "VS"][4]
    undersensed = replace(test, annotations=[note for note in test.annotations if note != skipped])
    change = np.abs(sinus_model.synthesize(undersensed).signals - sinus_model.synthesize(test).signals)
    changed = test.time[change.max(axis=0) > 1e-4] - skipped.time
    assert -0.15 < changed.min() < 0.05 and 0.3 < changed.max() < 0.5


def test_an_event_type_missing_from_training_takes_its_chambers_other_filters(sinus_model, sinus):
    for fitted, unseen in ((sinus_model, simulate("ap_vp")), (fit(simulate("ap_vp", 20)), sinus)):
        ecg = synthesize(fitted, unseen)
        beats = np.concatenate([around(ecg, label, 0, 0.15) for label in ("VS", "VP")])
        assert np.ptp(beats, axis=-1).max(axis=-1).min() > 0.3
        assert np.abs(ecg.signals).max() < 20


@pytest.mark.parametrize("labels", [("AS", "AP", "VS", "VP"), ("AP", "VP"), ()])
def test_blocks_equal_the_whole_with_any_markers(model, mixed, labels):
    marked = keeping(mixed.crop(start=31), *labels)
    marked = replace(marked, annotations=[note for note in marked.annotations if not 37 < note.time < 44])
    stream = model.stream(marked.rate)
    blocks = [stream.push(marked.take(at, at + 1237)) for at in range(0, marked.samples, 1237)]
    joined = np.hstack([block.signals for block in (*blocks, stream.flush())])
    np.testing.assert_allclose(joined, model.synthesize(marked).signals, atol=1e-3)


@pytest.mark.parametrize("labels", [("AS", "VS"), ()])
def test_an_ecg_from_another_time_and_rate_gives_its_shape_30_ms_after_the_electrogram(sinus, labels):
    apart = keeping(simulate("sinus", 45, rate=181).crop(start=35).select(LEADS))
    model = fit(keeping(sinus, *labels).crop(stop=22).select(INPUTS), ecg=apart)
    test = sinus.crop(start=23)
    with pytest.warns(ecg2ecg.InputWarning, match="No simultaneous ECG"):
        made = around(synthesize(model, test), "VS", -0.3, 0.5).mean(axis=0)
    true = around(test, "VS", -0.3, 0.5).mean(axis=0)
    made -= np.median(made, axis=1, keepdims=True)
    peak, true_peak = (np.linalg.norm(beat[:3], axis=0).argmax() for beat in (made, true))
    assert peak - (300 + np.abs(true[-1, 300:360]).argmax()) == pytest.approx(30, abs=5)
    assert correlation(made[:, peak - 50 : peak + 350], true[:3, true_peak - 50 : true_peak + 350]) > 0.97
    assert model.correlation is None


def test_an_ecg_from_another_time_needs_no_markers_to_give_paced_templates(mixed):
    apart = keeping(mixed.crop(stop=20).select(LEADS))
    model, test = fit(mixed.crop(20, 38).select(INPUTS), ecg=apart), mixed.crop(start=38)
    with pytest.warns(ecg2ecg.InputWarning, match="No simultaneous ECG"):
        ecg = synthesize(model, test)
    for label in ("VS", "VP"):
        made, true = (around(one, label, -0.03, 0.15)[:, 0].mean(axis=0) for one in (ecg, test))
        assert made[np.abs(made).argmax()] == pytest.approx(true[np.abs(true).argmax()], rel=0.3)


def test_the_generic_ecg_keeps_the_patients_rhythm():
    recording = simulate("sinus", 20, seed=3)
    with pytest.warns(ecg2ecg.InputWarning, match="No simultaneous ECG"):
        ecg = fit(recording.select(INPUTS), ecg="generic").synthesize(recording)
    made, true = (find_beats(one["II"], one.rate) for one in (ecg, recording))
    np.testing.assert_allclose(np.diff(made), np.diff(true), atol=8)


def test_an_ecg_without_beats_is_refused(sinus):
    with pytest.raises(ecg2ecg.InputError, match="no heartbeat"):
        fit(sinus.select(INPUTS), ecg=sinus.select(LEADS).crop(stop=1.5))


def test_steps_1_to_4_resample_level_and_clean_the_template():
    time, stimuli = np.arange(10_000) / 1000, np.arange(1.0, 9.0)
    signal = 3 - np.exp(-((((time - 0.08 + 0.5) % 1 - 0.5) / 0.02) ** 2))
    signal[(1000 * stimuli).astype(int)] += 5
    none = np.empty(0)
    templates = SurfaceTemplates(
        ecg2ecg.Recording(signal, ["II"], 1000), {"AS": none, "AP": none, "VS": none, "VP": stimuli}
    )
    wave, peak = templates.wave("VP")
    expected = -np.exp(-((((np.arange(wave.shape[1]) - BEFORE) / 512 - 0.08) / 0.02) ** 2))
    np.testing.assert_allclose(wave[0], expected, atol=0.01)
    assert peak == BEFORE + round(0.08 * 512)
    assert templates.spike("VP").argmax() == SPIKE
    assert templates.spike("VP").sum() / 512 == pytest.approx(5 / 1000, rel=0.1)


@pytest.mark.parametrize(("t_target", "t_peak"), [(None, 330), (300, 300), (380, 380)])
def test_steps_5_and_6_move_the_peaks_and_stretch_only_the_st_segment(t_target, t_peak):
    samples = torch.arange(512)
    wave = (torch.exp(-(((samples - 150) / 6) ** 2)) + 0.3 * torch.exp(-(((samples - 310) / 20) ** 2)))[None]
    aligned = align(wave, 150, 170, t_target)[0]
    np.testing.assert_allclose(aligned[130:220], wave[0, 110:200], atol=1e-6)
    np.testing.assert_allclose(aligned[t_peak - 15 : t_peak + 60], wave[0, 295:370], atol=1e-6)


def test_section_2_4_the_three_rules_of_the_conditional_sum(monkeypatch):
    monkeypatch.setattr("ecg2ecg.methods.event_nlms.levelled", lambda signals: signals)
    delays = {"delay_ms": 30, "paced_delay_ms": 20, "lead_in_ms": 0}
    options = EventOptions("", "", taps=1, align_t=False, measured_delay=False, **delays)
    method = EventNLMS(options, Shape(2, 2, 1, 0))
    method.ventricle.channel.fill_(1)
    method.atrium.forward = lambda _: Events(torch.tensor([100]), torch.tensor([600]))
    method.ventricle.forward = lambda _: Events(torch.tensor([200]), torch.tensor([700]))
    for banks, sensed, paced in ((method.atrial, 1, 3), (method.ventricular, 5, 7)):
        banks.filters[0], banks.filters[1] = 2 * sensed, paced
        banks.resting.fill_(sensed)
    atrial, ventricular = 1, 100
    expected = torch.full((1000,), atrial + 5.0 * ventricular)
    expected[100:151] = 2 * atrial + 5 * ventricular
    expected[200:405] = atrial + 10 * ventricular
    expected[600:651] = 3 * atrial
    expected[700:905] = 7 * ventricular
    expected[594:609] = expected[694:709] = 0  # blanked
    signals = torch.tensor([[atrial], [ventricular]]) * torch.ones(1000)
    torch.testing.assert_close(method(Inputs(signals[:, ::4], signals))[0, 0], expected)


def test_lead_ii_gives_v5_on_ptbdb(data):
    correlations = []
    for path in sorted(data.glob("ptbdb/*/*.hea")):
        recording = ecg2ecg.read(path)
        model = ecg2ecg.fit(recording.crop(stop=22), ["II"], ["V5"], model="event_nlms")
        correlations.append(ecg2ecg.evaluate(model, recording.crop(27, 38)).correlation)
    assert np.mean(correlations) >= 0.9
