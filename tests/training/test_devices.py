"""Whole fits on a GPU: a pretended one, or under `make test-gpu` a real one."""

import json
import os

import numpy as np
import pytest
import torch
from lightning import Callback
from pretend_cuda import Cards
from recurrent import Recurrent

import ecg2ecg
from ecg2ecg.settings import choices
from ecg2ecg.study.sweep import run_sweep

REAL = bool(os.environ.get("ECG2ECG_TEST_GPU"))
OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 11040). Please update it."
INPUTS, LEADS = ["BIPOA", "BIPOVD"], ["I", "II", "III", "V2"]
SHORT = {"steps": 3, "members": 2, "trainer": {"precision": "32-true"}}

pytestmark = pytest.mark.filterwarnings("ignore:This model's verdict is poor", "ignore:The span is short")


class TiedToTheCpu(Recurrent):
    def forward(self, x):
        return super().forward(x) + torch.zeros(x.shape[-1])


class Watcher(Callback):
    def on_train_start(self, trainer, module):
        self.devices = {str(value.device) for value in [*module.parameters(), *module.buffers()]}
        self.sees_a_card = torch.cuda.is_available()


FITS = {
    **{name: {"model": name} for name in choices("model")},
    **{name: {"model": name, "hidden": 4, "iterations": 3} for name in ("tdnn_direct", "tdnn_indirect")},
    "tcn": {"model": "tcn", "hidden": 4, **SHORT},
    "own network": {"model": Recurrent, **SHORT},
    "tdnn by gradient": {"model": "tdnn_indirect", "registration": True, "optimizer": "adamw", "steps": 3},
    "refined loops": {"model": "loop_wiener", "per_beat": True, "refine_steps": 3},
}


@pytest.fixture
def gpu():
    if REAL:
        yield
    else:
        with Cards().installed():
            yield


@pytest.fixture
def fit(sinus):
    def fit(accelerator, trainer=None, **settings):
        trainer = {"accelerator": accelerator, **(trainer or {})}
        return ecg2ecg.fit(sinus.crop(stop=12), INPUTS, LEADS, trainer=trainer, **settings)

    return fit


@pytest.fixture
def path(sinus, tmp_path):
    ecg2ecg.write(sinus.select([*INPUTS, *LEADS]), tmp_path / "p.hea")
    return tmp_path / "p.hea"


@pytest.mark.parametrize("name", FITS)
def test_a_fit_on_the_gpu_gives_the_model_of_the_cpu(gpu, fit, sinus, name):
    watcher, later = Watcher(), sinus.crop(start=13, stop=18)
    there, here = fit("gpu", callbacks=[watcher], **FITS[name]), fit("cpu", **FITS[name])
    assert watcher.devices == {"cuda:0"}
    made, expected = (model.synthesize(later).signals for model in (there, here))
    np.testing.assert_allclose(made, expected, atol=(0.05 if REAL else 1e-4) * np.ptp(expected))


def test_a_tensor_that_is_left_on_the_cpu_is_noticed(gpu, fit):
    with pytest.raises(RuntimeError, match=r"cpu.*cuda:0|cuda:0.*cpu"):
        fit("gpu", model=TiedToTheCpu, **SHORT)


def test_a_levenberg_marquardt_step_makes_the_host_wait_once(fit):
    counts = []

    class Counter(Callback):
        def on_train_batch_start(self, *_):
            self.before = cards.waits

        def on_train_batch_end(self, *_):
            counts.append(cards.waits - self.before)

    with Cards().installed() as cards:
        fit("gpu", model="tdnn_direct", hidden=8, iterations=12, callbacks=[Counter()])
    assert len(counts) > 5 and np.median(counts) == 1  # for the model and its twin together


def test_cudnns_rounding_does_not_move_a_refined_model(fit):
    with Cards(tf32=True).installed():
        there, here = (fit(place, model="loop_wiener", refine_steps=10) for place in ("gpu", "cpu"))
    assert there.correlation == pytest.approx(here.correlation, abs=5e-5)


def test_with_a_driver_that_is_too_old(fit):
    with Cards(fault=OLD_DRIVER).installed() as cards:
        watcher = Watcher()
        fit("cpu", callbacks=[watcher], **FITS["tcn"])
        assert not cards.started and watcher.sees_a_card
        with pytest.warns(ecg2ecg.InputWarning, match="on the CPU.*driver on your system is too old"):
            fit("auto", **FITS["tcn"])
        with pytest.raises(ecg2ecg.InputError, match=r"too old.*trainer=cpu"):
            fit("gpu", **FITS["tcn"])


def test_a_card_is_chosen_and_recorded(run, path, tmp_path):
    command = "fit", path, "--out", tmp_path / "run", "model=wiener_direct"
    with Cards(count=2).installed() as cards:
        assert run(*command, "+trainer.devices=[1]").status == 0
        assert list(cards.operations) == [1]
        for devices, cause in [("[2]", "no card 2"), ("[0,1]", "one card"), ("2", "one device")]:
            assert cause in run(*command, f"+trainer.devices={devices}").err
    assert json.loads((tmp_path / "run/metrics.json").read_text())["device"] == "cuda:1"


def test_a_sweep_records_the_device_and_outlives_a_full_card(gpu, path, tmp_path, monkeypatch):
    def exhaust(*_):
        raise torch.OutOfMemoryError("CUDA out of memory.")

    monkeypatch.setattr("ecg2ecg.training.modules.gradient.GradientModule.training_step", exhaust)
    rows = run_sweep([path], tmp_path / "study", ["model=tcn,wiener_direct", "trainer=gpu"])
    assert list(rows.status) == ["failed", "ok"] and rows.device[1] == "cuda:0"
    assert "cuda:0 ran out of memory. Lower model.batch_size" in rows.cause[0]
