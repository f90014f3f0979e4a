"""The groups and keys, from the command and from Python."""

from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from lightning import Callback

import ecg2ecg
from ecg2ecg import InputError

QUICK = ["model.steps=6", "model.hidden=4", "model.blocks=2", "model.remix=0"]
FILES = {
    "loss/quartic.yaml": "_target_: my_nets.quartic\nscale: 0.5\n",
    "optimizer/rms.yaml": "_target_: torch.optim.RMSprop\nlr: 0.002\n",
    "callbacks/stop.yaml": "_target_: lightning.pytorch.callbacks.EarlyStopping\nmonitor: val_r\n",
    "model/small.yaml": "_target_: my_nets.Small\nhidden: 5\n",
    "experiment/mine.yaml": "# @package _global_\ndefaults:\n  - override /model: my_nets.Small\n"
    "  - override /loss: l1\nmodel:\n  hidden: 7\n  learning_rate: 0.02\nseed: 3\n",
    "experiment/typo.yaml": "# @package _global_\nsed: 3\n",
    "experiment/torn.yaml": "seed: [3\n",
    "loss/mse.yaml": "_target_: torch.nn.L1Loss\n",
}


@pytest.fixture(autouse=True)
def folder(my_nets, early):
    ecg2ecg.write(early, "early.hea")
    for name, text in FILES.items():
        Path("mine", name).parent.mkdir(parents=True, exist_ok=True)
        Path("mine", name).write_text(text)


@pytest.fixture
def cfg(run):
    def cfg(*arguments):
        result = run("fit", "--cfg", "--config-dir", "mine", *arguments)
        assert result.status == 0, result.err
        return yaml.safe_load(result.out)

    return cfg


def tensors(model):
    return torch.cat([tensor.flatten() for tensor in model.synthesizer.pipeline.method.parameters()])


def test_each_setting_changes_the_weights(early):
    def fit(**settings):
        return tensors(ecg2ecg.fit(early, steps=6, hidden=4, blocks=2, remix=0, **settings))

    changes = [{}, {"loss": "mse"}, {"loss": "l1"}, {"optimizer": "sgd"}, {"scheduler": "cosine"}]
    changes += [{"scheduler": "plateau"}, {"batch_size": 3}, {"learning_rate": 0.02}, {"weight_decay": 1}]
    weights = [fit(**change) for change in changes]
    assert len({float(one.detach().sum()) for one in weights}) == len(changes)
    adamw = partial(torch.optim.AdamW, betas=(0.9, 0.98), weight_decay=0.3)
    for same, objects in [
        (1, {"loss": torch.nn.MSELoss()}),
        (2, {"loss": torch.nn.functional.l1_loss}),
        (4, {"scheduler": torch.optim.lr_scheduler.CosineAnnealingLR}),
        (7, {"optimizer": adamw, "learning_rate": 0.02}),
    ]:
        assert torch.equal(fit(**objects), weights[same])


def test_a_callback_and_trainer_arguments_reach_the_real_trainer(early):
    class Spy(Callback):
        def on_train_end(self, trainer, module):
            self.seen = trainer.global_step, trainer.accumulate_grad_batches, module.batches_done

    spy = Spy()
    ecg2ecg.fit(early, steps=4, remix=0, callbacks=[spy], trainer={"accumulate_grad_batches": 2})
    assert spy.seen == (4, 2, 8)


@pytest.mark.parametrize(
    "settings",
    [
        [
            *QUICK,
            "loss=quartic",
            "optimizer=rms",
            "callbacks=stop",
            "seed=5",
            "+trainer.gradient_clip_val=0.1",
        ],
        ["model=my_nets.Small", "model.hidden=3", "model.steps=5", "scheduler=none", "split=beats_2008"],
        ["model=tdnn_indirect", "model.hidden=4", "model.iterations=3"],
    ],
)
def test_a_run_repeats_from_its_config_byte_for_byte(run, settings):
    flags = ["--inputs", "BIPOVD", "--targets", "V1,I", "--start", 0.5, "--stop", 14.5]
    first = run("fit", "early.hea", "--out", "one", "--config-dir", "mine", *flags, *settings)
    assert first.status == 0, first.err
    assert run("fit", "early.hea", "--out", "two", "--config", "one/config.yaml").status == 0
    for name in ("model.safetensors", "config.yaml"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()
    assert "early" not in Path("one/config.yaml").read_text()


def test_a_config_is_overridden_by_the_command(cfg):
    Path("old.yaml").write_text(yaml.safe_dump(cfg("model=tdnn_direct", "model.k=9", "--stop", 9)))
    again = cfg("--config", "old.yaml", "optimizer=adamw", "model.hidden=3", "--start", 1)
    assert (again["model"]["k"], again["model"]["hidden"], again["model"]["steps"]) == (9, 3, None)
    assert (again["recording"]["start"], again["recording"]["stop"]) == (1, 9)
    assert "iterations" not in again["model"] and again["loss"]["_target_"] == "torch.nn.HuberLoss"
    assert cfg("--config", "old.yaml", "model=tcn")["frontend"]["name"] == "wideband"


def test_the_groups_of_a_config_dir(cfg):
    mine = cfg("experiment=mine", "model.steps=9")
    assert [mine["model"][key] for key in ("_target_", "hidden", "steps")] == ["my_nets.Small", 7, 9]
    assert (mine["seed"], mine["loss"], mine["optimizer"]["lr"]) == (3, {"_target_": "torch.nn.L1Loss"}, 0.02)
    assert cfg("model=small")["model"]["hidden"] == 5
    assert cfg("model=small")["frontend"]["name"] == "wideband"


@pytest.mark.parametrize("optimizer", ["adamw", "sgd", "rms"])
@pytest.mark.parametrize("key", ["model.learning_rate", "optimizer.lr"])
def test_the_learning_rate_has_two_names(cfg, optimizer, key):
    settings = cfg(f"{key}=0.03", f"+optimizer={optimizer}")
    assert settings["model"]["learning_rate"] == settings["optimizer"]["lr"] == 0.03


class Seen(Exception):
    """Carries what the training really got, and spares the rest of the fit."""


class Spy(Callback):
    def on_train_start(self, trainer, module):
        group, augment, method = trainer.optimizers[0].defaults, module.crops.augment, module.pipeline.method
        batch = module.crops(0).features
        seen = {
            "learning_rate": group["lr"],
            "weight_decay": group["weight_decay"],
            "remix": augment.remixed_share,
            "jitter": augment.gain_spread,
            "dropout": augment.dead_channels,
            "steps": module.planned_steps,
            "batch_size": batch.shape[0],
            "members": batch.shape[1],
            "hidden": method.networks.output.in_channels // batch.shape[1],
            "blocks": len(method.networks.layers) - 1,
        }
        raise Seen(seen)


EVERY_KEY = {"learning_rate": 0.002, "weight_decay": 0.3, "remix": 0, "jitter": 0.4, "dropout": 0.25}
EVERY_KEY |= {"steps": 2, "batch_size": 3, "members": 2, "hidden": 5, "blocks": 1}


@pytest.mark.parametrize("optimizer", ["adamw", "sgd"])
@pytest.mark.parametrize("route", ["command", "file", "experiment", "experiment over a file", "python"])
def test_every_key_reaches_the_training_by_each_route(run, cfg, early, route, optimizer):
    Path("mine/callbacks/spy.yaml").write_text(f"_target_: {__name__}.Spy")
    model = {"name": "tcn", "method": "tcn", "lookahead_ms": None} | EVERY_KEY
    Path("by_hand.yaml").write_text(yaml.safe_dump({"model": model}).replace("0.002", "2e-3"))
    Path("usual.yaml").write_text(yaml.safe_dump(cfg()))
    Path("mine/experiment/all.yaml").write_text(
        "# @package _global_\n" + yaml.safe_dump({"model": EVERY_KEY})
    )
    arguments = {
        "command": [f"model.{key}={value}" for key, value in EVERY_KEY.items()],
        "file": ["--config", "by_hand.yaml"],
        "experiment": ["experiment=all"],
        "experiment over a file": ["--config", "usual.yaml", "experiment=all"],
    }
    with pytest.raises(Seen) as stop:
        if route == "python":
            ecg2ecg.fit(early, optimizer=optimizer, callbacks=Spy(), **EVERY_KEY)
        else:
            more = ["--config-dir", "mine", "callbacks=spy", f"optimizer={optimizer}", *arguments[route]]
            run("fit", "early.hea", "--out", "run", *more)
    assert stop.value.args == (EVERY_KEY,)


def test_two_names_that_disagree_are_an_error(run, cfg):
    edited = cfg()
    edited["model"]["learning_rate"] = 0.02
    Path("edited.yaml").write_text(yaml.safe_dump(edited))
    Path("mine/experiment/both.yaml").write_text(
        "# @package _global_\nmodel: {dropout: 0}\naugment: {dead_channels: 1}"
    )
    for arguments in ("--config edited.yaml", "experiment=both", "model.learning_rate=0.1 optimizer.lr=0.2"):
        result = run("fit", "--cfg", "--config-dir", "mine", *arguments.split())
        assert result.status == 2 and "two names for one setting" in result.err


def test_a_decay_that_is_written_into_a_run_under_the_evidence_is_an_error(run, cfg):
    edited = cfg("regularization=evidence")
    edited["optimizer"]["weight_decay"] = 0.9
    Path("edited.yaml").write_text(yaml.safe_dump(edited))
    assert "evidence sets the decay" in run("fit", "--cfg", "--config", "edited.yaml").err


def test_a_file_may_refer_to_the_learning_rate_by_either_name(cfg):
    Path("mine/optimizer/adam.yaml").write_text("_target_: torch.optim.Adam\nlr: ${model.learning_rate}")
    Path("mine/scheduler").mkdir()
    Path("mine/scheduler/cycle.yaml").write_text(
        "_target_: torch.optim.lr_scheduler.OneCycleLR\nmax_lr: ${model.learning_rate}"
    )
    assert cfg("optimizer=adam")["optimizer"]["lr"] == 0.01
    assert cfg("optimizer=adam", "scheduler=cycle", "optimizer.lr=0.3")["scheduler"]["max_lr"] == 0.3
    assert "lr" not in cfg("model.learning_rate=null")["optimizer"]


def test_the_loggers_and_the_checkpoints_go_into_the_folder(run):
    settings = ["logger=[csv,tensorboard]", "callbacks=[checkpoint,early_stopping]", "+trainer.max_epochs=2"]
    assert run("fit", "early.hea", "--out", "run", *QUICK[1:], *settings).status == 0
    assert pd.read_csv("run/csv/metrics.csv").dropna(subset="val_r").step.tolist() == [24, 49]
    assert torch.load("run/checkpoints/last.ckpt", weights_only=True)["global_step"] == 50
    assert list(Path("run/tensorboard").glob("events*")) and not list(Path("run").glob("*.ckpt"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("+foo=1", "no setting foo"),
        ("hydra.verbose=true", "no hydra.verbose"),
        ("+trainer.max_stepz=3", "Did you mean trainer.max_steps"),
        ("+trainer.precision=17", "trainer cannot be made"),
        ("+optimizer.momentum=0.9", "AdamW lacks it"),
        ("optimizer.eps=-1", "optimizer cannot be made"),
        ("loss=hinge", "huber, l1, mse, quartic"),
        ("loss._target_=torch.nn.Nothing", "torch.nn has no Nothing"),
        ("loss=mse", "hides it"),
        ("callbacks.early_stopping.patience=2", "needs a choice"),
        ("model=wiener_direct loss=l1", "closed form, so nothing reads this loss"),
        ("model=wiener_direct optimizer=sgd", "nothing reads this optimizer"),
        ("model=tdnn_direct scheduler=cosine", "unless you add optimizer=adamw"),
        ("model=tdnn_direct model.steps=5", "needs optimizer=adamw"),
        ("model=tdnn_direct optimizer=adamw model.iterations=5", "needs optimizer=levenberg_marquardt"),
        ("model=tdnn_direct +trainer.gradient_clip_val=1", "clipping is not supported"),
        ("optimizer=levenberg_marquardt", "trained by gradient"),
        ("augment=none model.jitter=0.2", "Only augment=remix reads model.jitter"),
        ("model=template augment=remix", "nothing reads this augment"),
        ("model=template module=my_nets.GRU", "nothing reads this module"),
        ("module=my_nets.GRU", "no subclass of ecg2ecg.training.GradientModule"),
        ("augment.feature_spread=3", "augment.feature_spread is 3. Choose a value from 0 to 1"),
        ("model.blocks=9", "model.blocks is 9. Choose a value from 1 to 8"),
        ("model=tdnn_direct model.refine_steps=2", "acts on a VGM"),
        ("model=tdnn_direct +optimizer.lr=0.1", "nothing reads this optimizer"),
        ("band.name=wide", "monitor, diagnostic"),
        ("model.learning_rate=3", "from 1e-06 to 1"),
        ("experiment=sizes", "ecg2ecg sweep"),
        ("experiment=typo", "no setting sed"),
        ("experiment=torn", "cannot be read"),
        ("--config early.hea", "holds no settings"),
        ("--config nowhere.yaml", "Cannot read"),
        ("--trust my_nets.GRU", "model=module.Class"),
    ],
)
def test_a_setting_that_nothing_reads_is_an_error(run, settings, message):
    result = run("fit", "early.hea", "--out", "run", "--config-dir", "mine", *settings.split())
    assert (result.status, result.err.count("\n")) == (2, 1), result.err
    assert message in result.err and not Path("run").exists()


def test_an_object_that_nothing_reads_is_an_error(early):
    with pytest.raises(InputError, match="nothing reads this loss"):
        ecg2ecg.fit(early, model="template", loss=torch.nn.L1Loss())
    with pytest.raises(InputError, match=r"functools\.partial"):
        ecg2ecg.fit(early, optimizer=torch.optim.SGD([torch.nn.Parameter(torch.ones(1))]))
