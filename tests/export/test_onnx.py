"""An export takes many seconds, so each is shared, and what needs no ONNX runs the `Graph` in torch."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from recurrent import Recurrent

import ecg2ecg
from ecg2ecg.export.onnx import Graph, export_onnx

onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")

STORED = Path(__file__).parents[1] / "stored"
INPUTS, LEADS = ["DISTA", "DISTVD"], ["I", "II", "III", "V2"]


class Branching(torch.nn.Conv1d):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs, 1)

    def forward(self, x):
        return super().forward(x if x.mean() > 0 else -x)


SMALL = {"hidden": 4, "iterations": 3}
MODELS = {
    "wiener_indirect": {"frontend": "raw", "lookahead_ms": 30},
    "tdnn_direct": SMALL,
    "tdnn_indirect": SMALL | {"registration": True, "refine_steps": 2},
    "tcn": {"frontend": "wideband", "steps": 10, "members": 2, "hidden": 8, "blocks": 2},
    Recurrent: {"steps": 2, "members": 2},
}
MICROVOLT = 1e-3

pytestmark = pytest.mark.filterwarnings("ignore:This model's verdict is poor")


@cache
def patient(rate=1000):
    """Paced, so that the front end has stimuli to blank."""
    return ecg2ecg.simulate("paced", duration=22, rate=rate).select([*LEADS, *INPUTS])


@cache
def trained(name, **options):
    options = {"frontend": "lowpass"} | MODELS.get(name, {}) | options
    return ecg2ecg.fit(patient(), INPUTS, LEADS, model=name, **options)


def session(path):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


def apply(graph, recording):
    inputs = json.loads(graph.get_modelmeta().custom_metadata_map["inputs"])
    return graph.run(["ecg"], {"egm": recording.select(inputs).signals.astype(np.float32)})[0]


def in_torch(graph, signals):
    outputs = graph(torch.tensor(signals).float())
    return {name: rows.numpy() for name, rows in zip(graph.outputs, outputs, strict=True)}


def assert_equals_synthesize(graph, model, recording):
    """Compare the ECG at several lengths, and every output with that of the graph in torch."""
    for samples in (1, 9, 126, 1000, 2503, 9001):
        egm = recording.select(model.inputs).take(0, samples)
        expected = model.synthesize(egm).signals
        np.testing.assert_allclose(apply(graph, egm), expected, atol=MICROVOLT, rtol=0)
    assert np.ptp(expected) > 50 * MICROVOLT
    for name, rows in in_torch(Graph(model, egm.rate).eval(), egm.signals).items():
        (made,) = graph.run([name], {"egm": egm.signals.astype(np.float32)})
        np.testing.assert_allclose(made, rows, atol=1e-3, rtol=1e-3, err_msg=name)


def with_offset(recording):
    return replace(recording, signals=recording.signals + 20)


@pytest.fixture
def saved(tmp_path):
    trained("wiener_direct").save(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def exported(name):
        path = tmp_path_factory.mktemp("export") / "model.onnx"
        export_onnx(trained(name), path)
        onnx.checker.check_model(path, full_check=True)
        assert b"onnx.py" not in path.read_bytes()  # nor any other path of this machine
        return session(path)

    return exported


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_onnxruntime_equals_synthesize_within_a_microvolt_at_any_length(exported, name):
    assert_equals_synthesize(exported(name), trained(name), patient())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_the_diagnostic_band_with_a_correction_at_another_rate_and_an_offset(tmp_path):
    model, rate = ecg2ecg.load(STORED / "3" / "tcn_diagnostic.safetensors"), 976.5625
    export_onnx(model, tmp_path / "model.onnx", rate)
    graph = session(tmp_path / "model.onnx")
    assert [output.name for output in graph.get_outputs()] == ["ecg", "agreement", "novelty", "mismatch"]
    assert_equals_synthesize(graph, model, with_offset(ecg2ecg.simulate("paced", duration=10, rate=rate)))


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize(
    ("frontend", "band"), [("wideband", "monitor"), ("raw", "diagnostic"), ("lowpass", "diagnostic")]
)
def test_the_other_front_ends_and_bands_equal_synthesize_to_the_last_sample(frontend, band):
    model = trained("wiener_direct", frontend=frontend, band=band, lookahead_ms=30)
    egm = with_offset(patient(976.5625).select(INPUTS).take(0, 5003))
    made = in_torch(Graph(model, egm.rate), egm.signals)["ecg"]
    np.testing.assert_allclose(made, model.synthesize(egm).signals, atol=MICROVOLT, rtol=0)


@pytest.mark.parametrize("name", ["tcn", "tdnn_indirect"])
def test_a_block_with_the_stated_history_and_latency_equals_the_whole(exported, name):
    graph = exported(name)
    metadata = graph.get_modelmeta().custom_metadata_map
    history, latency = int(metadata["history_ms"]), round(float(metadata["latency_ms"]))
    block = apply(graph, patient().take(3000, 3000 + history + 500 + latency))[:, history:-latency]
    whole = apply(graph, patient())[:, 3000 + history :][:, :500]
    np.testing.assert_allclose(block, whole, atol=MICROVOLT, rtol=0)


def test_a_gap_stays_a_gap_and_does_not_spread(exported):
    model, signals = trained("tcn"), patient().signals.copy()
    signals[-1, 2000:2100] = np.nan
    recording = replace(patient(), signals=signals)
    made, expected = apply(exported("tcn"), recording), model.synthesize(recording).signals
    np.testing.assert_array_equal(np.isnan(made), np.isnan(expected))
    np.testing.assert_allclose(made[:, 7000:], expected[:, 7000:], atol=MICROVOLT, rtol=0)


def test_the_members_agree_less_on_inputs_that_are_reversed(fitted, sinus):
    graph, egm = Graph(fitted("tcn")).eval(), sinus.select(["BIPOA", "BIPOVD"]).signals
    right, wrong = (in_torch(graph, sign * egm)["agreement"] for sign in (1, -1))
    beats = [round(1000 * beat.time) for beat in fitted("tcn").synthesize(sinus).beats]
    assert right.shape == (sinus.samples,) and np.median(right[beats]) > 0.9
    assert np.median(wrong[beats]) < np.median(right[beats]) - 0.1


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_a_tachycardia_is_corrected_as_by_synthesize_and_shows_in_novelty_and_mismatch(far_field_tcn):
    recording = ecg2ecg.simulate("vt_lateral", duration=14, onset=8).select(far_field_tcn.inputs)
    graph = Graph(far_field_tcn)
    assert graph.outputs == ["ecg", "agreement", "novelty", "mismatch"]
    ecg, _, *measures = in_torch(graph, recording.signals).values()
    np.testing.assert_allclose(ecg, far_field_tcn.synthesize(recording).signals, atol=MICROVOLT, rtol=0)
    usual, wide = (
        [round(1000 * time) for time, note in recording.annotations if note == label and 3 < time < 13]
        for label in "NV"
    )
    for measure in measures:
        assert measure[usual].max() < 1 < np.median(measure[wide])


@pytest.mark.filterwarnings("ignore:.*sees further")
def test_a_network_that_torch_cannot_export_gets_a_remedy(tmp_path):
    model = ecg2ecg.fit(patient(), INPUTS, LEADS, model=Branching, frontend="lowpass", steps=1, members=2)
    with pytest.raises(ecg2ecg.InputError, match=r"cannot export .*Branching.*no branch"):
        export_onnx(model, tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_the_cost_as_worked_by_hand():
    direct, networks = (Graph(trained(name)).cost() for name in ("wiener_direct", "tdnn_direct"))
    assert direct.parameters == 4 * (2 * 4 + 1)
    assert direct.mapping == 128 * 4 * 2 * 4
    assert networks.mapping == 128 * 4 * 4 * (2 * 4 + 1)
    # Down to 512 Hz; the baseline of two channels and of a row of ones; and four leads back up to 1000 Hz.
    assert direct.filtering == 2 * 512 * 134 + 3 * 128 * 641 + 4 * 1000 * 12


def test_the_diagnostic_band_costs_as_worked_by_hand():
    model = trained("wiener_direct", band="diagnostic")
    assert Graph(model).cost().mapping == 512 * model.taps.size


def test_export_leaves_the_model_as_it_was(tmp_path):
    model = trained("tdnn_indirect")
    model.save(tmp_path / "before")
    Graph(model)
    model.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_the_command_is_quiet_writes_metadata_and_imports_neither_lightning_nor_hydra(saved):
    code = (
        "import sys; from ecg2ecg.cli import process; assert process() == 0;"
        "assert not {'lightning', 'hydra', 'omegaconf'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, "export", saved, "--out", saved / "x.onnx", "--rate", "128"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert [line for line in result.stderr.splitlines() if "verdict" not in line] == []
    assert "Parameters: 36" in result.stdout and "4,096 in the mapping" in result.stdout

    graph, model = session(saved / "x.onnx"), trained("wiener_direct")
    assert_equals_synthesize(graph, model, with_offset(patient(128).crop(stop=6)))
    metadata = graph.get_modelmeta().custom_metadata_map
    assert (json.loads(metadata["inputs"]), json.loads(metadata["targets"])) == (INPUTS, LEADS)
    assert (float(metadata["rate"]), metadata["verdict"]) == (128, model.verdict)
    assert float(metadata["latency_ms"]) == model.stream(128).latency_ms
    assert (graph.get_inputs()[0].shape, graph.get_outputs()[0].shape) == ([2, "samples"], [4, "samples"])


@pytest.mark.parametrize(
    ("name", "rate", "message"),
    [
        ("x.csv", 1000, ".onnx"),
        ("x.onnx", 50, "too low"),
        ("x.onnx", "nan", "--rate"),
        ("x.onnx", 1e9, "--rate"),
    ],
)
def test_a_bad_name_or_rate_is_refused(run, saved, name, rate, message):
    result = run("export", saved, "--out", saved / name, "--rate", rate)
    assert result.status == 2 and message in result.err
    assert not (saved / name).exists()


@pytest.mark.parametrize("name", ["template", "loop_wiener", "event_nlms"])
def test_a_beatwise_model_says_that_it_cannot_be_exported(name, tmp_path):
    with pytest.raises(ecg2ecg.InputError, match=f"{name}.*Export a tcn"):
        export_onnx(trained(name), tmp_path / "model.onnx")


def test_a_missing_extra_names_its_install_command(run, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    result = run("export", saved, "--out", saved / "x.onnx")
    assert result.status == 2 and "pip install 'ecg2ecg[onnx]'" in result.err


def test_an_older_torch_is_named_with_the_remedy(run, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch.export._patches", None)
    result = run("export", saved, "--out", saved / "x.onnx")
    assert result.status == 2 and "too old" in result.err and "pip install 'ecg2ecg[onnx]'" in result.err
