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
from ecg2ecg.solvers.bayesian import TrainingSet
from ecg2ecg.study.sweep import run_sweep
from ecg2ecg.training import Batch, PatientData, lightning_module, solving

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
        self.batch = module.crops(0) if hasattr(module, "crops") else None
        self.cudnn = torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark


FITS = {
    **{name: {"model": name} for name in choices("model")},
    **{name: {"model": name, "hidden": 4, "iterations": 3} for name in ("tdnn_direct", "tdnn_indirect")},
    "tcn": {"model": "tcn", "hidden": 4, **SHORT},
    "own network": {"model": Recurrent, "crop_s": 0.25, **SHORT},
    "tdnn by gradient": {"model": "tdnn_indirect", "registration": True, "optimizer": "adamw", "steps": 3},
    "evidence": {"model": "tcn", "hidden": 4, "blocks": 1, "regularization": "evidence", **SHORT, "steps": 2},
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
def test_on_the_gpu_one_seed_gives_the_cpus_model_each_time_also_in_deterministic_mode(gpu, fit, sinus, name):
    watcher, later, own = Watcher(), sinus.crop(start=13, stop=18), FITS[name]
    models = (
        fit("gpu", callbacks=[watcher], **own),
        fit("gpu", **own),
        fit("gpu", **own | {"trainer": own.get("trainer", {}) | {"deterministic": True}}),
        fit("cpu", **own),
    )
    first, second, strict, on_the_cpu = (model.synthesize(later).signals for model in models)
    assert watcher.devices == {"cuda:0"} and not torch.are_deterministic_algorithms_enabled()
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(strict, first, atol=(0.05 if REAL else 1e-6) * np.ptp(first))
    np.testing.assert_allclose(first, on_the_cpu, atol=(0.05 if REAL else 1e-4) * np.ptp(on_the_cpu))


def test_cudnn_is_deterministic_during_a_fit_and_as_the_user_had_it_afterwards(gpu, fit, monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    watcher = Watcher()
    fit("gpu", callbacks=[watcher], **FITS["tcn"])
    assert watcher.cudnn == (True, False)
    assert (torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark) == (False, True)


@pytest.mark.parametrize(
    ("augment", "place"), [("remix", "cuda"), ("none", "cuda"), (lambda batch: batch, "cpu")]
)
def test_crops_are_gathered_on_the_card_unless_a_users_augmentation_needs_them(gpu, fit, augment, place):
    watcher = Watcher()
    fit("gpu", callbacks=[watcher], augment=augment, **FITS["tcn"])
    assert {values.device.type for values in watcher.batch} == {place}


def test_a_long_validation_reaches_the_network_in_pieces_that_cudnn_takes(sinus):
    class Picky(torch.nn.Conv1d):
        past = ahead = 20

        def __init__(self, inputs, outputs):
            super().__init__(inputs, outputs, 41, padding=20)

        def forward(self, x):
            assert x.shape[-1] <= 65_535
            return super().forward(x)

    module = lightning_module(
        PatientData(sinus.crop(stop=12), INPUTS, LEADS), Picky, members=1, augment="none"
    )
    short, seen = module.validation_batch, []
    long = Batch(*(torch.cat([values] * (140_000 // values.shape[-1]), dim=-1) for values in short))
    module.log_validation, module.lead_scale = (
        lambda outputs, _: seen.append(outputs),
        module.examples.lead_scale(),
    )
    module.validation_step(long, 0)
    twin = module.methods[1].networks[0]
    whole = torch.conv1d(long.features[:, 0], twin.weight, twin.bias, padding=20)
    whole *= module.methods[1].lead_scale / module.lead_scale
    torch.testing.assert_close(seen[0][:, 0], whole, atol=1e-4, rtol=0)


def test_a_closed_form_leaves_the_card_alone_unless_it_is_asked_for(fit):
    with Cards().installed() as cards:
        fit("auto", model="wiener_direct")
        assert not cards.started
        fit("gpu", model="wiener_direct")
        assert cards.operations[0]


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


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory."), RuntimeError("CUBLAS_STATUS_ALLOC_FAILED")]
)
def test_under_auto_a_fit_that_fills_the_card_is_done_on_the_cpu(gpu, path, tmp_path, monkeypatch, error):
    def search(fits, device, real=solving._search):
        if device.type == "cuda":
            raise error
        real(fits, device)

    monkeypatch.setattr(solving, "_search", search)
    rows = run_sweep(path, tmp_path / "study", ["model=tdnn_indirect", "model.hidden=2", "seed=0,1"])
    assert list(rows.device) == ["cpu"] * 2 and rows.warnings.str.contains("ran out of memory").all()


GRID = ["model=tdnn_indirect", "model.hidden=4", "electrodes=subsets", "electrodes.size=1", "seed=0,1"]
GRID += ["split=folds", "split.folds=2", "split.limit_s=24"]


@pytest.fixture
def batches(monkeypatch):
    """The number of fits in each search that was begun."""
    sizes, search = [], solving._search
    monkeypatch.setattr(solving, "_search", lambda fits, on: sizes.append(len(fits)) or search(fits, on))
    return sizes


def test_subsets_seeds_and_folds_are_one_batch_and_each_gives_what_it_would_alone(
    gpu, path, tmp_path, batches, monkeypatch
):
    """It runs in float64. In float32, rounding can change the step at which a search stops."""

    def precise(fit, sets=solving.training_sets):
        return [TrainingSet(taps.double(), targets.double()) for taps, targets in sets(fit)]

    monkeypatch.setattr(solving, "training_sets", precise)
    together = run_sweep(path, tmp_path / "card", GRID)
    alone = run_sweep(path, tmp_path / "cpu", [*GRID, "trainer=cpu"])
    assert batches == [8] + [1] * 8 and {*together.device} == {"cuda:0"}
    assert alone.correlation.nunique() == 8
    for score in ("correlation", "validation"):
        np.testing.assert_allclose(together[score], alone[score], atol=1e-5)
    np.testing.assert_allclose(together.gamma, alone.gamma, rtol=1e-4)


def test_a_batch_suits_the_free_memory_and_is_halved_when_that_runs_out(path, tmp_path, batches):
    with Cards(free=1.5e9).installed():
        run_sweep(path, tmp_path / "small", GRID)
    assert batches == [3, 3, 2]
    batches.clear()
    with Cards(largest=1.2e6).installed():
        rows = run_sweep(path, tmp_path / "full", GRID)
    assert batches == [8, 4, 2, 2, 2, 2] and {*rows.status} == {"ok"}


def test_a_fit_that_fails_in_a_batch_fails_no_other(gpu, path, tmp_path, monkeypatch):
    def faulty(fit, sets=solving.training_sets):
        if fit.settings.seed == 1 and fit.data.inputs == ("BIPOA",):
            raise ValueError("this one")
        return sets(fit)

    monkeypatch.setattr(solving, "training_sets", faulty)
    rows = run_sweep(path, tmp_path / "study", GRID)
    broken = (rows.seed == "1") & (rows.inputs == "BIPOA")
    assert list(rows.cause) == ["ValueError: this one" * failed for failed in broken] and broken.sum() == 2


def test_a_card_that_does_not_start_fails_no_row_of_a_sweep_unless_it_was_asked_for(path, tmp_path):
    grid = ["model=wiener_direct,tdnn_direct,tcn", "model.hidden=2", "model.iterations=2", "model.steps=2"]
    with Cards(fault=OLD_DRIVER).installed():
        rows = run_sweep(path, tmp_path / "auto", grid)
        insisting = run_sweep(path, tmp_path / "gpu", [*grid, "trainer=gpu"])
    assert list(rows.status) == ["ok"] * 3 and {*rows.device} == {"cpu"}
    assert ["too old" in text for text in rows.warnings] == [False, True, True]
    assert all("too old" in cause for cause in insisting.cause)
