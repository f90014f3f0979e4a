"""A researcher's own training step, augmentation and loss, and the rest of Lightning's interface."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.tuner import Tuner

import ecg2ecg
from ecg2ecg import InputError
from ecg2ecg.training import GradientModule, PatientData, lightning_module

pytestmark = [
    pytest.mark.filterwarnings("ignore:::lightning", "ignore:This model's verdict is poor"),
    pytest.mark.usefixtures("my_nets"),
]
SMALL = {"hidden": 4, "blocks": 2, "remix": 0, "batch_size": 2, "steps": 5}
KINDS = [SMALL, {"model": "tdnn_direct", "hidden": 3, "iterations": 2}, {"model": "wiener_direct"}]
MY_STEPS = """
import torch
from ecg2ecg.training import GradientModule


class Noisy(GradientModule):
    def training_step(self, batch, index):
        return self.criterion(self(batch.features + torch.randn_like(batch.features)), batch)

    def on_train_batch_end(self, *_):
        pass


def flip(batch):
    return batch._replace(features=batch.features * torch.randn(len(batch.features), 1, 1, 1).sign())
"""


def trainer(**arguments):
    quiet = dict.fromkeys(
        ["logger", "enable_progress_bar", "enable_model_summary", "enable_checkpointing"], False
    )
    return lightning.Trainer(accelerator="cpu", **quiet | arguments)


def trained(data, **settings):
    module, own = lightning_module(data, **settings), trainer()
    own.fit(module, data)
    own.save_checkpoint("last.ckpt")
    return module, own


def test_a_subclass_and_an_augmentation_are_the_same_by_name_and_as_objects(run, early):
    Path("my_steps.py").write_text(MY_STEPS)
    Path("conf/augment").mkdir(parents=True)
    Path("conf/augment/flip.yaml").write_text("_target_: my_steps.flip")
    ecg2ecg.write(early, "early.hea")
    keys = [f"model.{key}={value}" for key, value in SMALL.items()]
    result = run(
        "fit",
        "early.hea",
        "--out",
        "run",
        "--config-dir",
        "conf",
        "module=my_steps.Noisy",
        "augment=flip",
        *keys,
    )
    assert result.status == 0, result.err
    my_steps = sys.modules.pop("my_steps")
    own = {"module": my_steps.Noisy, "augment": my_steps.flip}
    both, *single = (
        ecg2ecg.fit(ecg2ecg.read("early.hea"), **SMALL | own | change).correlation
        for change in ({}, {"module": None}, {"augment": "none"})
    )
    assert both == ecg2ecg.load("run").correlation and both not in single


def test_a_loss_gets_the_batch_with_its_beats(patient):
    seen = []

    def weighted(outputs, targets, batch):
        seen.append(batch.positions[batch.beats])
        assert torch.equal(targets, batch.targets * batch.mask)
        return (1 + 9 * batch.beats) * (outputs - targets).square()

    trained(patient, loss=weighted, **SMALL)
    true = np.array(
        [note.time for note in ecg2ecg.simulate("sinus", duration=24).annotations if note.label == "N"]
    )
    distances = np.abs(torch.cat(seen).unique().numpy()[:, None] / 128 - true[(true > 0.5) & (true < 14.5)])
    assert distances.min(axis=0).max() < 0.06 and len(distances) <= distances.shape[1] + 2


@pytest.mark.parametrize("settings", KINDS)
def test_a_checkpoint_loads_tests_and_predicts(patient, sinus, settings):
    model = trained(patient, **settings)[0].to_model()
    module = GradientModule.load_from_checkpoint("last.ckpt", data=patient)
    later = sinus.crop(start=17).select(["V1", "II", "I", "BIPOVD", "BIPOA"])
    with pytest.warns(ecg2ecg.InputWarning, match="short"):
        other = PatientData(later)
    [scores], [leads] = trainer().test(module, other, verbose=False), trainer().predict(module, other)
    assert scores["test_r"] == pytest.approx(ecg2ecg.evaluate(model, later).correlation)
    np.testing.assert_array_equal(leads, model.synthesize(later).signals)
    with pytest.raises(InputError, match="was trained on"):
        GradientModule.load_from_checkpoint("last.ckpt", data=other)
    with pytest.raises(InputError, match="is a Lightning checkpoint"):
        ecg2ecg.load("last.ckpt")


def test_a_checkpoint_imports_no_code_and_asks_for_its_objects(patient):
    load = partial(GradientModule.load_from_checkpoint, "last.ckpt", data=patient)
    loss, optimizer = torch.nn.L1Loss(), partial(torch.optim.Adam, lr=0.003)
    trained(patient, model="my_nets.Small", hidden=3, steps=2, remix=0, loss=loss, optimizer=optimizer)
    with pytest.raises(InputError, match="as loss="):
        load()
    assert load(loss=loss).learning_rate == 0.003
    del sys.modules["my_nets"]
    with pytest.raises(InputError, match="as model="):
        load(loss=loss)
    assert "my_nets" not in sys.modules
    assert load(loss=loss, model="my_nets.Small").batches_done == 2


def test_lr_find_sets_the_rate_and_leaves_the_module_untrained(patient):
    module, own = GradientModule(patient, **SMALL), trainer()
    rate = (
        Tuner(own)
        .lr_find(module, datamodule=patient, num_training=30, early_stop_threshold=None)
        .suggestion()
    )
    assert module.batches_done == 0
    own.fit(module, patient)
    assert own.optimizers[0].defaults["lr"] == pytest.approx(rate) and module.batches_done == 5


def test_a_trainer_that_is_used_again_says_so(patient, early):
    _, own = trained(patient, **SMALL)
    second = PatientData(replace(early, signals=-early.signals))
    with pytest.raises(InputError, match="new Trainer for each fit"):
        own.fit(lightning_module(second, **SMALL), second)
