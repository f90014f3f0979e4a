"""Under a user's own Trainer, every module does what Lightning's docs say."""

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ecg2ecg
from ecg2ecg import InputError
from ecg2ecg.training import PatientData, lightning_module

pytestmark = [
    pytest.mark.filterwarnings("ignore:::lightning"),
    pytest.mark.filterwarnings("ignore:This model's verdict is poor"),
    pytest.mark.usefixtures("my_nets"),
]

GRADIENT = {
    "tcn": {"model": "tcn", "hidden": 8, "blocks": 2, "remix": 0, "batch_size": 2},
    "own": {"model": "my_nets.Small", "dropout": 0.2, "remix": 0, "batch_size": 2},
    "tdnn by gradient": {"model": "tdnn_indirect", "hidden": 4, "optimizer": "adamw", "batch_size": 2},
}
ITERATING = GRADIENT | {"tdnn": {"model": "tdnn_direct", "hidden": 4, "tolerance": 0}}
CLOSED = ["wiener_indirect", "loop_wiener", "template", "event_nlms"]


def trainer(**arguments):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    saving = any(isinstance(one, ModelCheckpoint) for one in arguments.get("callbacks", []))
    return lightning.Trainer(accelerator="cpu", enable_checkpointing=saving, **quiet | arguments)


def trained(patient, settings, ckpt_path=None, **arguments):
    module, own = lightning_module(patient, **settings), trainer(**arguments)
    own.fit(module, patient, ckpt_path=ckpt_path)
    return module, own


def weights(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).detach()


@pytest.mark.parametrize("name", ["tcn", "tdnn_direct", "tdnn_indirect", "my_nets.GRU"])
def test_the_example_runs_as_written(sinus, name):
    data = PatientData(sinus.crop(stop=15), inputs=["BIPOA", "BIPOVD"], targets=["II", "V1"])
    quicker = {"crop_s": 0.5, "members": 2} if name == "my_nets.GRU" else {}  # A GRU is slow on a CPU.
    module = lightning_module(data, model=name, **quicker)
    own = lightning.Trainer(
        max_steps=50, callbacks=[EarlyStopping("val_loss"), ModelCheckpoint(monitor="val_loss")]
    )
    own.fit(module, data)
    model = module.to_model()
    assert 0 < own.global_step <= 50
    assert torch.load(own.checkpoint_callback.best_model_path, weights_only=True)["global_step"] > 0
    assert float(own.callback_metrics["val_r"]) == pytest.approx(model.correlation, abs=0.03)
    assert ecg2ecg.evaluate(model, sinus.crop(start=17)).correlation > 0.5


@pytest.mark.parametrize("kind", ITERATING)
def test_max_steps_holds_and_both_loggers_get_the_curves(patient, kind):
    loggers = [CSVLogger("csv"), TensorBoardLogger("board")]
    _, own = trained(patient, ITERATING[kind], max_steps=7, logger=loggers)
    assert own.global_step == 7
    curves = {"train_loss", "val_loss", "val_r"}
    assert curves <= set(pd.read_csv(f"{loggers[0].log_dir}/metrics.csv"))
    assert curves <= set(EventAccumulator(loggers[1].log_dir).Reload().Tags()["scalars"])


class Losses(lightning.Callback):
    """Notes the loss of each step, and may stop within an epoch, as `max_time` does."""

    def __init__(self, stop_after):
        self.values, self.stop_after = [], stop_after

    def on_train_batch_end(self, trainer, module, outputs, *_):
        self.values.append(float(outputs["loss"]))
        trainer.should_stop |= len(self.values) == self.stop_after


@pytest.mark.parametrize(
    ("limits", "stop_after", "last_epoch"),
    [({}, 3, 3), ({}, 28, 3), ({"limit_train_batches": 2, "max_steps": 6}, None, 2)],
)
def test_train_loss_is_the_mean_of_the_last_epoch_however_that_ends(patient, limits, stop_after, last_epoch):
    losses = Losses(stop_after)
    _, own = trained(patient, GRADIENT["tcn"], callbacks=[losses], **limits)
    assert float(own.callback_metrics["train_loss"]) == pytest.approx(np.mean(losses.values[-last_epoch:]))


def test_a_training_step_can_be_tried_without_a_trainer(patient):
    module = lightning_module(patient, **GRADIENT["tcn"])
    assert module.training_step(next(iter(patient.train_dataloader())), 0).requires_grad


@pytest.mark.parametrize("kind", ITERATING)
@pytest.mark.parametrize(("limits", "epochs"), [({}, 2), ({"min_epochs": 3}, 3)])
def test_early_stopping_stops_but_not_before_min_epochs(patient, kind, limits, epochs):
    stopper = EarlyStopping("val_loss", min_delta=1e9, patience=1)
    assert trained(patient, ITERATING[kind], callbacks=[stopper], **limits)[1].current_epoch == epochs


@pytest.mark.parametrize("kind", ITERATING)
def test_a_checkpoint_resumes_to_the_very_same_weights(patient, kind):
    saver = ModelCheckpoint("saved", "{epoch}", save_top_k=-1)
    whole, _ = trained(patient, ITERATING[kind], max_epochs=3, callbacks=[saver])
    resumed, _ = trained(patient, ITERATING[kind], "saved/epoch=0.ckpt", max_epochs=3)
    assert torch.equal(weights(resumed), weights(whole))
    earlier = lightning_module(patient, **ITERATING[kind])
    earlier.load_state_dict(torch.load("saved/epoch=0.ckpt", weights_only=True)["state_dict"])
    assert earlier.to_model().correlation != whole.to_model().correlation


@pytest.mark.parametrize("kind", ["tcn", "tdnn"])
def test_a_checkpoint_goes_on_to_a_later_limit(patient, kind):
    trained(patient, ITERATING[kind], max_steps=6, callbacks=[ModelCheckpoint("saved", "one")])
    module, own = trained(patient, ITERATING[kind], "saved/one.ckpt", max_steps=30)
    assert own.global_step == module.batches_done == 30


def test_without_a_limit_the_models_own_holds(patient):
    assert trained(patient, GRADIENT["tcn"] | {"steps": 30})[1].global_step == 30
    assert trained(patient, ITERATING["tdnn"] | {"iterations": 4})[1].global_step == 4


@pytest.mark.parametrize("kind", GRADIENT)
def test_clipping_bounds_a_step(patient, kind):
    settings = GRADIENT[kind] | {"optimizer": torch.optim.SGD, "learning_rate": 1.0, "scheduler": "none"}
    start = weights(lightning_module(patient, **settings))
    module, _ = trained(patient, settings, max_steps=1, gradient_clip_val=1e-3)
    assert float((weights(module) - start).norm()) == pytest.approx(1e-3, rel=0.02)


@pytest.mark.parametrize("kind", ITERATING)
def test_any_precision_gives_a_float32_model(patient, early, kind):
    clipping = {"gradient_clip_val": 1.0} if kind == "tcn" else {}
    plain = trained(patient, ITERATING[kind], max_steps=3, **clipping)[0].to_model()
    dtypes = {"bf16-mixed": torch.float32, "64-true": torch.float64, "bf16-true": torch.bfloat16}
    for precision, dtype in dtypes.items():
        module, _ = trained(patient, ITERATING[kind], max_steps=3, precision=precision, **clipping)
        model = module.to_model()
        assert weights(module).dtype == dtype
        if kind != "own":  # Its dropout draws other numbers in another precision.
            assert model.correlation == pytest.approx(plain.correlation, abs=0.05), precision
        assert np.isfinite(model.synthesize(early).signals).all(), precision


@pytest.mark.parametrize("name", CLOSED)
def test_a_closed_form_goes_through_the_same_two_calls(patient, early, name, tmp_path):
    saver = ModelCheckpoint("saved", monitor="val_loss")
    module, own = trained(
        patient, {"model": name}, min_epochs=2, callbacks=[saver, EarlyStopping("val_loss")]
    )
    assert float(own.callback_metrics["val_r"]) == pytest.approx(module.to_model().correlation, abs=1e-3)
    assert 0 < own.callback_metrics["train_loss"] < 1  # Each lead has a variance of one.
    restored = lightning_module(patient, model=name)
    restored.load_state_dict(torch.load(saver.best_model_path, weights_only=True)["state_dict"])
    restored.to_model().save(tmp_path / "restored")
    ecg2ecg.fit(early, model=name).save(tmp_path / "fitted")
    assert (tmp_path / "restored").read_bytes() == (tmp_path / "fitted").read_bytes()


@pytest.mark.parametrize("kind", ITERATING)
def test_fit_is_these_same_steps(patient, early, kind):
    limits = {"max_steps": 5, "precision": "32-true"}
    models = (
        trained(patient, ITERATING[kind], **limits)[0].to_model(),
        ecg2ecg.fit(early, trainer=limits, **ITERATING[kind]),
    )
    np.testing.assert_array_equal(*(model.synthesize(early).signals for model in models))


def test_the_evidence_is_in_the_logs_and_in_the_checkpoint(patient):
    _, own = trained(patient, ITERATING["tdnn"], max_steps=3, callbacks=[ModelCheckpoint("saved", "one")])
    assert isinstance(own.optimizers[0], torch.optim.Optimizer)
    state = torch.load("saved/one.ckpt", weights_only=True)["optimizer_states"][0]["searches"][0]
    logged = {name: float(own.callback_metrics[f"{name}/V1"]) for name in ("alpha", "beta", "gamma")}
    assert logged["gamma"] == pytest.approx(float(state["gamma"][2]))
    assert logged["alpha"] == pytest.approx(logged["gamma"] / 2 / float(state["weights"][2].square().sum()))


@pytest.mark.parametrize("frozen", [False, True])
def test_by_gradient_the_bases_and_the_registration_learn(early, frozen):
    data = PatientData(early, targets=["I", "V1"])
    settings = GRADIENT["tdnn by gradient"] | {"registration": True, "freeze_bases": frozen}
    before, after = (
        module.trained_methods[0]
        for module in (lightning_module(data, **settings), trained(data, settings, max_steps=9)[0])
    )
    for part in (
        lambda one: one.bases.vgm.basis,
        lambda one: one.bases.vcg.basis,
        lambda one: one.registration.kernel(),
    ):
        assert torch.equal(part(before), part(after)) == frozen
    torch.testing.assert_close(after.bases.vcg.basis.T @ after.bases.vcg.basis, torch.eye(2))


@pytest.mark.parametrize("kind", ["tcn", "tdnn"])
def test_no_network_learns_what_it_is_judged_on(patient, kind):
    learned, held_back = lightning_module(patient, **ITERATING[kind]).division
    for own, held in zip(learned, held_back, strict=True):
        assert (own.nonzero() - held.nonzero().T).abs().min() > 8


def test_mistakes_are_named(patient, sinus):
    module = lightning_module(patient, model="wiener_direct")
    with pytest.raises(InputError, match="not been trained"):
        module.to_model()
    with pytest.raises(InputError, match="not built on this data"):
        trainer().fit(module, PatientData(sinus, ["BIPOA"], ["I"]))
    with pytest.raises(InputError, match="your own Trainer"):
        lightning_module(patient, callbacks=[])
    with pytest.raises(InputError, match="Expected a PatientData"):
        lightning_module(sinus)
