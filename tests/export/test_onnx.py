import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from recurrent import Recurrent

import ecg2ecg
from ecg2ecg.export.onnx import Graph, export_onnx

onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")

INPUTS, LEADS = ["DISTA", "DISTVD"], ["I", "II", "III", "V2"]


class Branching(torch.nn.Conv1d):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs, 1)

    def forward(self, x):
        return super().forward(x if x.mean() > 0 else -x)


SMALL = {"hidden": 4, "iterations": 3}
MODELS = {
    "wiener_indirect": {"lookahead_ms": 30},
    "tdnn_direct": SMALL,
    "tdnn_indirect": SMALL | {"registration": True, "refine_steps": 2},
    "tcn": {"steps": 10, "members": 2, "hidden": 8, "blocks": 2},
    Recurrent: {"steps": 2, "members": 2},
}
MICROVOLT = 1e-3

pytestmark = pytest.mark.filterwarnings("ignore:This model's verdict is poor")


@cache
def patient(rate=1000):
    """Paced, so that the front end has stimuli to blank."""
    return ecg2ecg.simulate("paced", duration=22, rate=rate).select([*LEADS, *INPUTS])


@cache
def fitted(name, frontend="lowpass"):
    return ecg2ecg.fit(patient(), INPUTS, LEADS, model=name, frontend=frontend, **MODELS.get(name, {}))


def session(path):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


def apply(graph, recording):
    return graph.run(["ecg"], {"egm": recording.select(INPUTS).signals.astype(np.float32)})[0]


@pytest.fixture
def saved(tmp_path):
    fitted("wiener_direct").save(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def exported(name, frontend):
        path = tmp_path_factory.mktemp("export") / "model.onnx"
        export_onnx(fitted(name, frontend), path)
        onnx.checker.check_model(path, full_check=True)
        assert b"onnx.py" not in path.read_bytes()  # nor any other path of this machine
        return session(path)

    return exported


@pytest.mark.parametrize("name", MODELS)
def test_onnxruntime_equals_synthesize_within_a_microvolt_at_any_length(exported, name):
    frontend = "wideband" if name == "tcn" else "lowpass"
    model, graph = fitted(name, frontend), exported(name, frontend)
    for samples in (1, 9, 126, 1000, 2503, 9001):
        recording = patient().take(0, samples)
        expected = model.synthesize(recording).signals
        np.testing.assert_allclose(apply(graph, recording), expected, atol=MICROVOLT, rtol=0)
    assert np.ptp(expected) > 50 * MICROVOLT


@pytest.mark.parametrize(("frontend", "rate"), [("lowpass", 128), ("wideband", 976.5625)])
def test_another_rate_and_an_offset(frontend, rate, tmp_path):
    model, recording = fitted("wiener_direct", frontend), patient(rate).crop(stop=6)
    recording = replace(recording, signals=recording.signals + 20)
    export_onnx(model, tmp_path / "model.onnx", rate)
    made = apply(session(tmp_path / "model.onnx"), recording)
    np.testing.assert_allclose(made, model.synthesize(recording).signals, atol=MICROVOLT, rtol=0)


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_the_diagnostic_band_with_the_raw_front_end(tmp_path):
    model = ecg2ecg.fit(patient(), INPUTS, LEADS, frontend="raw", band="diagnostic", **MODELS["tcn"])
    export_onnx(model, tmp_path / "model.onnx")
    recording = patient().take(0, 5003)
    made, expected = apply(session(tmp_path / "model.onnx"), recording), model.synthesize(recording).signals
    np.testing.assert_allclose(made[:, :-100], expected[:, :-100], atol=MICROVOLT, rtol=0)


@pytest.mark.parametrize(("name", "frontend"), [("tcn", "wideband"), ("tdnn_indirect", "lowpass")])
def test_a_block_with_the_stated_history_and_latency_equals_the_whole(exported, name, frontend):
    graph = exported(name, frontend)
    metadata = graph.get_modelmeta().custom_metadata_map
    history, latency = int(metadata["history_ms"]), round(float(metadata["latency_ms"]))
    block = apply(graph, patient().take(3000, 3000 + history + 500 + latency))[:, history:-latency]
    whole = apply(graph, patient())[:, 3000 + history :][:, :500]
    np.testing.assert_allclose(block, whole, atol=MICROVOLT, rtol=0)


def test_a_gap_stays_a_gap_and_does_not_spread(exported):
    model, signals = fitted("tcn", "wideband"), patient().signals.copy()
    signals[-1, 2000:2100] = np.nan
    recording = replace(patient(), signals=signals)
    made, expected = apply(exported("tcn", "wideband"), recording), model.synthesize(recording).signals
    np.testing.assert_array_equal(np.isnan(made), np.isnan(expected))
    np.testing.assert_allclose(made[:, 7000:], expected[:, 7000:], atol=MICROVOLT, rtol=0)


def test_the_members_agree_less_on_inputs_that_are_reversed(fitted, sinus, tmp_path):
    export_onnx(fitted("tcn"), tmp_path / "model.onnx")
    graph, egm = session(tmp_path / "model.onnx"), sinus.select(["BIPOA", "BIPOVD"]).signals.astype("f4")
    right, wrong = (graph.run(["agreement"], {"egm": sign * egm})[0] for sign in (1, -1))
    beats = [round(1000 * beat.time) for beat in fitted("tcn").synthesize(sinus).beats]
    assert right.shape == (sinus.samples,) and np.median(right[beats]) > 0.9
    assert np.median(wrong[beats]) < np.median(right[beats]) - 0.1


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_a_tachycardia_is_corrected_as_by_synthesize_and_shows_in_novelty_and_mismatch(far_field_tcn):
    recording = ecg2ecg.simulate("vt_lateral", duration=14, onset=8).select(far_field_tcn.inputs)
    graph = Graph(far_field_tcn)
    assert graph.outputs == ["ecg", "agreement", "novelty", "mismatch"]
    ecg, _, *measures = (rows.numpy() for rows in graph(torch.tensor(recording.signals).float()))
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
    direct, networks = (Graph(fitted(name)).cost() for name in ("wiener_direct", "tdnn_direct"))
    assert direct.parameters == 4 * (2 * 4 + 1)
    assert direct.mapping == 128 * 4 * 2 * 4
    assert networks.mapping == 128 * 4 * 4 * (2 * 4 + 1)
    # Down to 512 Hz; the baseline of two channels and of a row of ones; and four leads back up to 1000 Hz.
    assert direct.filtering == 2 * 512 * 134 + 3 * 128 * 641 + 4 * 1000 * 12


def test_export_leaves_the_model_as_it_was(tmp_path):
    model = fitted("tdnn_indirect")
    model.save(tmp_path / "before")
    Graph(model)
    model.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_the_command_writes_metadata_and_prints_the_cost(run, saved):
    result = run("export", saved, "--out", saved / "x.onnx", "--rate", 512)
    assert result.status == 0
    assert "Parameters: 36" in result.out and "4,096 in the mapping" in result.out
    graph, model = session(saved / "x.onnx"), fitted("wiener_direct")
    metadata = graph.get_modelmeta().custom_metadata_map
    assert (json.loads(metadata["inputs"]), json.loads(metadata["targets"])) == (INPUTS, LEADS)
    assert (float(metadata["rate"]), metadata["verdict"]) == (512, model.verdict)
    assert float(metadata["latency_ms"]) == model.stream(512).latency_ms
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
        export_onnx(fitted(name), tmp_path / "model.onnx")


def test_a_missing_extra_names_its_install_command(run, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    result = run("export", saved, "--out", saved / "x.onnx")
    assert result.status == 2 and "pip install 'ecg2ecg[onnx]'" in result.err


def test_an_older_torch_is_named_with_the_remedy(run, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch.export._patches", None)
    result = run("export", saved, "--out", saved / "x.onnx")
    assert result.status == 2 and "too old" in result.err and "pip install 'ecg2ecg[onnx]'" in result.err


def test_export_is_quiet_and_imports_neither_lightning_nor_hydra(saved):
    code = (
        "import sys; from ecg2ecg.cli import main; assert main(sys.argv[1:]) == 0;"
        "assert not {'lightning', 'hydra', 'omegaconf'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, "export", saved, "--out", saved / "x.onnx"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert [line for line in result.stderr.splitlines() if "verdict" not in line] == []
