"""Signals, and the global state that a fit shares with its caller."""

import errno
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Callback
from lightning.pytorch.utilities import rank_zero_only
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.summary.writer.record_writer import RecordWriter

import ecg2ecg
from ecg2ecg.settings.code_digest import _users_digest, forget_edited
from ecg2ecg.training import PatientData, lightning_module
from ecg2ecg.training.modules.gradient import GradientModule

QUICK = {"steps": 8, "hidden": 4, "blocks": 2}
pytestmark = pytest.mark.filterwarnings("ignore:This model's verdict is poor")


class Strike(Callback):
    def __init__(self, number):
        self.number = number

    def on_train_batch_end(self, trainer, *_):
        if trainer.global_step == 3:
            signal.raise_signal(self.number)


def test_ctrl_c_raises_keyboard_interrupt_and_still_works_afterwards(early):
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            ecg2ecg.fit(early, remix=0, callbacks=Strike(signal.SIGINT), **QUICK)


def test_a_process_that_handles_sigterm_itself_goes_on(early):
    heard = []
    earlier = signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
    try:
        model = ecg2ecg.fit(early, remix=0, callbacks=Strike(signal.SIGTERM), **QUICK)
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert heard == [1] and model.correlation == ecg2ecg.fit(early, remix=0, **QUICK).correlation


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_command_fails_and_then_goes_on(run, early, tmp_path, monkeypatch, number, status):
    ecg2ecg.write(early, tmp_path / "early.hea")
    fit = [
        "fit",
        tmp_path / "early.hea",
        "model.steps=40",
        "model.hidden=4",
        "model.blocks=2",
        "model.remix=0",
    ]
    assert run(*fit, "--out", tmp_path / "whole").status == 0
    steps, step = [], GradientModule.training_step

    def struck_once(module, batch, index):
        steps.append(module.global_step)
        if len(steps) == 31:
            signal.raise_signal(number)
        return step(module, batch, index)

    monkeypatch.setattr(GradientModule, "training_step", struck_once)
    result = run(*fit, "--out", tmp_path / "run")
    assert result.status == status and "Interrupted" in result.err
    assert [path.suffix for path in (tmp_path / "run").iterdir()] == [".ckpt"]
    assert "Resuming" in run(*fit, "--out", tmp_path / "run").err
    assert steps[31:] == list(range(25, 40)) and not list((tmp_path / "run").glob("*.ckpt"))
    assert (tmp_path / "run/model.safetensors").read_bytes() == (
        tmp_path / "whole/model.safetensors"
    ).read_bytes()


@pytest.mark.parametrize("change", ["zeroed", "cut", "edited"])
def test_a_fit_starts_anew_if_its_checkpoint_or_its_network_has_changed(
    run, early, my_nets, monkeypatch, change
):
    _users_digest.cache_clear()  # An earlier test's folder had a module of the same name.
    forget_edited()
    ecg2ecg.write(early, "early.hea")
    fit = "fit", "early.hea", "--out", "run", "model=my_nets.Small", "model.steps=27", "augment=none"
    steps, step = [], GradientModule.training_step

    def struck_once(module, batch, index):
        steps.append(module.global_step)
        if len(steps) == 26:
            raise KeyboardInterrupt
        return step(module, batch, index)

    monkeypatch.setattr(GradientModule, "training_step", struck_once)
    assert run(*fit).status == 130
    [checkpoint] = Path("run").glob("*.ckpt")
    half, rest = (data := checkpoint.read_bytes())[: len(data) // 2], data[len(data) // 2 :]
    if change == "edited":
        Path("my_nets.py").write_text(Path("my_nets.py").read_text().replace("GELU", "ReLU"))
        forget_edited()  # as a new process would
    else:
        checkpoint.write_bytes(half + bytes(500) + rest[500:] if change == "zeroed" else half)
    result = run(*fit)
    assert result.status == 0 and steps[26:] == list(range(27))
    assert ("is damaged" in result.err) == (change != "edited")


def test_within_a_slurm_task_it_logs_and_ignores_anothers_checkpoint(run, early, my_nets, monkeypatch):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_PROCID": "3", "SLURM_JOB_NAME": "mine"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(rank_zero_only, "rank", 3)  # as importing Lightning there sets it
    ecg2ecg.write(early, "early.hea")
    Path("run").mkdir()
    Path("run/hpc_ckpt_1.ckpt").write_text("another job's")
    assert (
        run("fit", "early.hea", "--out", "run", "model=wiener_direct", "logger=[csv,tensorboard]").status == 0
    )
    assert "val_r" in Path("run/csv/metrics.csv").read_text()
    assert "val_r" in EventAccumulator("run/tensorboard").Reload().Tags()["scalars"]
    assert (rank_zero_only.rank, os.environ["SLURM_JOB_NAME"]) == (3, "mine")


def test_the_log_has_no_thread_to_wait_for_and_names_a_full_disk(run, early, my_nets, monkeypatch):
    def write(*_):
        threads.append(threading.current_thread())
        if len(threads) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    threads = []
    monkeypatch.setattr(RecordWriter, "write", write)
    ecg2ecg.write(early, "early.hea")
    result = run("fit", "early.hea", "--out", "run", "model=wiener_direct")
    assert result.status == 2 and "Cannot write run: No space" in result.err
    assert set(threads) == {threading.main_thread()}


@pytest.mark.parametrize("settings", [QUICK, {"model": "tdnn_direct", "hidden": 4, "iterations": 3}])
def test_the_seed_holds_across_threads_even_beside_one_that_draws_numbers(early, settings):
    def fit(seed):
        return ecg2ecg.fit(early, seed=seed, **settings).correlation

    def draw():
        while not done.wait(0.0005):
            torch.rand(1)

    alone, done = [fit(0), fit(1)], threading.Event()
    with ThreadPoolExecutor(3) as pool:
        pool.submit(draw)
        try:
            assert list(pool.map(fit, [0, 1])) == alone and alone[0] != alone[1]
        finally:
            done.set()


def test_a_fit_leaves_the_callers_random_numbers_alone(early):
    state = torch.get_rng_state()
    ecg2ecg.fit(early, remix=0, **QUICK)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.filterwarnings("ignore:The model was fitted on")
@pytest.mark.filterwarnings("ignore:.*verdict is poor")
@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("model", ["tcn", "tdnn_indirect", "loop_wiener", "event_nlms", "template"])
def test_a_default_dtype_of_float64_changes_nothing(early, tmp_path, model):
    from lightning import Trainer

    settings = {"model": model} | {"tcn": QUICK, "tdnn_indirect": {"hidden": 4, "iterations": 3}}.get(
        model, {}
    )
    usual = ecg2ecg.fit(early, trainer={"precision": "32-true"}, **settings)
    torch.set_default_dtype(torch.float64)
    try:
        ecg2ecg.fit(early, trainer={"precision": "32-true"}, **settings).save(tmp_path)
        loaded = ecg2ecg.load(tmp_path)
        ecg, scores = loaded.synthesize(early, interval=True), ecg2ecg.evaluate(loaded, early.crop(start=2))
        reviewed = ecg2ecg.review(loaded, [early])
        module = lightning_module(data := PatientData(early), **settings)
        Trainer(accelerator="cpu", barebones=True).fit(module, data)
        own = module.to_model()
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_array_equal(ecg.signals, usual.synthesize(early, interval=True).signals)
    assert scores.correlation == ecg2ecg.evaluate(usual, early.crop(start=2)).correlation
    assert own.correlation == pytest.approx(usual.correlation, abs=1e-4)
    assert reviewed.beats.equals(ecg2ecg.review(usual, [early]).beats)
