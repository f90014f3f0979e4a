"""The data serve any module or loop, and a fit takes a validation recording."""

from dataclasses import replace
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import ecg2ecg
from ecg2ecg.training import GradientModule, PatientData, lightning_module

pytestmark = pytest.mark.filterwarnings(
    "ignore:This model's verdict is poor", "ignore:The span is short", "ignore:::lightning"
)
INPUTS, LEADS = ["BIPOA", "BIPOVD"], ["I", "II", "V1", "V5"]
SMALL = {"hidden": 8, "blocks": 3, "augment": "none"}


@pytest.fixture(scope="module")
def halves(sinus):
    both = sinus.select([*INPUTS, *LEADS])
    return both.crop(stop=15), both.crop(start=16)


def trainer(**arguments):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(accelerator="cpu", enable_model_summary=False, **quiet, **arguments)


def test_the_two_datasets_share_no_signal(halves):
    data = PatientData(halves[0])
    train, val = data.dataset("train"), data.dataset("val")
    assert [values.shape for values in train[0]] == [(12, 256), (4, 256)]
    measured = data.reference.signals / data.reference.signals.std(axis=1, keepdims=True)
    np.testing.assert_allclose(train[0][1], measured[:, :256], atol=0.01)
    assert max(train.starts) + 256 <= 0.7 * 15 * 128 < min(val.starts) - 64
    with pytest.raises(ecg2ecg.InputError, match='"train" or "val"'):
        data.dataset("test")


def test_a_plain_lightning_module_learns_from_the_data(halves):
    class Own(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.net = torch.nn.Conv1d(12, 4, 33, padding="same")

        def training_step(self, batch, index):
            return torch.nn.functional.mse_loss(self.net(batch[0]), batch[1])

        def validation_step(self, batch, index):
            self.log("val_loss", self.training_step(batch, index))

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters(), 0.005)

        test_step = validation_step

    (own := trainer(max_epochs=12)).fit(module := Own(), data := PatientData(halves[0]))
    assert own.validate(module, data, verbose=False) == own.test(module, data, verbose=False)
    assert own.callback_metrics["val_loss"] < 0.3  # The targets have a variance of one.


@pytest.mark.parametrize("members", [1, 3])
def test_a_loader_of_pairs_trains_our_module_but_never_on_what_a_member_is_judged_on(halves, members):
    class Looking(GradientModule):
        def training_step(self, batch, index):
            for network, seen in enumerate(learned):
                seen[batch.positions[:, network][batch.mask[:, network]]] = True
            return super().training_step(batch, index)

    data = PatientData(halves[0])
    module = lightning_module(data, module=Looking, members=members, **SMALL)
    learned = torch.zeros_like(module.pending.masks)
    loaders = DataLoader(data.dataset("train"), 8, shuffle=True), DataLoader(data.dataset("val"), 8)
    (own := trainer(max_steps=60)).fit(module, *loaders)
    assert learned.any(dim=1).all() and not (learned[-members:] & module.division.held_back).any()
    assert own.callback_metrics["val_r"] > 0.8 and module.to_model().correlation > 0.7


@pytest.mark.parametrize(
    ("settings", "precision"),
    [
        ({"band": "diagnostic", **SMALL}, "32-true"),
        (SMALL, "bf16-true"),
        ({"model": "tdnn_direct", "hidden": 2, "optimizer": "adamw"}, "32-true"),
    ],
)
def test_a_modules_own_pairs_are_found_in_any_band_front_end_and_precision(halves, settings, precision):
    data = PatientData(halves[0])
    module = lightning_module(data, **settings)
    loader = DataLoader(data.dataset("train", module), 8)
    trainer(max_steps=1, precision=precision, limit_val_batches=0).fit(module, loader)  # It does not warn.
    dtype = next(module.parameters()).dtype
    batch = module.on_before_batch_transfer([values.to(dtype) for values in next(iter(loader))], 0)
    assert batch.positions[:, 0, 0, 0].tolist() == loader.dataset.starts[:8]


def test_pairs_that_do_not_suit_the_module_are_named(halves):
    data = PatientData(halves[0])

    def fit(**settings):
        loader = DataLoader(data.dataset("train"), 8)
        trainer(max_steps=1, limit_val_batches=0).fit(lightning_module(data, **settings), loader)

    with pytest.raises(ecg2ecg.InputWarning, match="not in the module's training signal"):
        fit(band="diagnostic", **SMALL)
    with pytest.raises(ecg2ecg.InputError, match="12 features, not 2"):
        fit(frontend="lowpass", **SMALL)
    with pytest.raises(ecg2ecg.InputError, match="no loader of pairs"):
        fit(model="tdnn_direct", hidden=2)


def test_a_validation_recording_does_not_teach_the_correction(sinus):
    both = sinus.select(["COIL1", "COIL2", *LEADS])
    later = both.crop(start=16)
    changed = replace(later, signals=later.signals * np.array([1, 1, 1, 1, 2, 0.5])[:, None])
    first, second = (
        ecg2ecg.fit(
            both.crop(stop=15), validation=own, steps=2, members=1, **SMALL
        ).synthesizer.pipeline.correction
        for own in (later, changed)
    )
    torch.testing.assert_close(first.lead_field, second.lead_field, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "wiener_direct"},
        {"model": "tdnn_indirect", "hidden": 4},
        {"model": "tdnn_direct", "hidden": 4, "optimizer": "adamw", "steps": 30},
        {"members": 1, "steps": 30, **SMALL},
        {"members": 2, "steps": 30, **SMALL},
    ],
)
def test_a_validation_recording_judges_the_model_and_teaches_it_nothing(halves, settings):
    early, later = halves
    model = ecg2ecg.fit(early, validation=later, **settings)
    assert model.correlation == pytest.approx(ecg2ecg.evaluate(model, later).correlation, abs=0.02)
    signals = later.signals.copy()
    inner = signals[2:, 1:-1]  # The filters see its mean and its ends.
    inner -= 4 * (inner - inner.mean(axis=1, keepdims=True))
    other = ecg2ecg.fit(early, validation=replace(later, signals=signals), **settings)
    assert other.correlation < 0
    features = model.network.features(early)
    torch.testing.assert_close(other.network(features), model.network(features), atol=1e-3, rtol=0)


def test_a_validation_recording_that_is_also_learned_is_refused(sinus):
    with pytest.raises(ecg2ecg.InputError, match="Crop the two apart"):
        ecg2ecg.fit(
            sinus.crop(stop=20), INPUTS, LEADS, model="wiener_direct", validation=sinus.crop(start=12)
        )


def test_the_documented_example_runs(halves):
    page = (Path(__file__).parents[2] / "docs/own-model.md").read_text(encoding="utf-8")
    names = {"PatientData": PatientData, "recording": halves[0], "later": halves[1]}
    exec(page.partition("## The data alone")[2].split("```")[1].removeprefix("python"), names)
    assert names["features"].shape == (12, 256) and len(names["data"].dataset("val")) == 3
