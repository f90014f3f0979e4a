"""Hydra's habits: a user's own script, the flags, the output folder and tab completion."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import hydra
import pytest
import torch
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.utils import JobRuntime
from omegaconf import OmegaConf

import ecg2ecg
from ecg2ecg import InputError
from ecg2ecg.settings import CONF, choices, compose_settings
from ecg2ecg.settings.composing import compose
from ecg2ecg.settings.hydra_groups import flattened, hydra_context
from ecg2ecg.settings.keywords import from_script, settings_from_keywords
from ecg2ecg.study.results import read_results

ROOT = Path(__file__).parents[2]
GLOBAL = "# @package _global_\n"


@pytest.fixture(autouse=True)
def folder(my_nets, early):
    ecg2ecg.write(early, "study.hea")


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def python(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "not available" not in done.stderr, done.stderr
    return done.stdout


def composed(overrides):
    """Return what Hydra alone makes of the overrides, as in a user's script."""
    with hydra_context():
        return hydra.compose("fit", overrides.split())


def settings_of(config, **keywords):
    return settings_from_keywords(None, from_script(config)[0], **keywords)


@pytest.mark.slow
def test_the_script_of_the_docs_runs_a_multirun():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    write("train.py", re.search(r"```python\n(# train\.py.*?)```", page, re.DOTALL)[1])
    command = shlex.split(re.search(r"^python train\.py.*", page, re.MULTILINE)[0])
    printed = python(*command[1:], "model.members=2", "model.hidden=4")
    scores = dict(re.findall(r"^(\S+) (-?\d\.\d+)$", printed, re.MULTILINE))
    assert list(scores) == ["tcn", "my_nets.GRU"]
    assert len(list(Path("multirun").glob("*/*/[01]/tensorboard/events*"))) == 2
    same = {"steps": 20, "members": 2, "hidden": 4, "optimizer": {"lr": 0.003}}
    assert ecg2ecg.fit(ecg2ecg.read("study.hea"), **same).correlation == pytest.approx(
        float(scores["tcn"]), abs=1e-3
    )


def test_a_primary_config_of_the_users_own_finds_ours_and_needs_no_torch():
    write("own/main.yaml", "defaults: [fit, _self_]\nhydra: {searchpath: [pkg://ecg2ecg.conf]}\nmine: 3")
    write(
        "show.py",
        "import sys, hydra\n"
        "show = lambda cfg: print(cfg.mine, cfg.model.steps, 'torch' in sys.modules)\n"
        "hydra.main('own', 'main', '1.3')(show)()",
    )
    assert python("show.py", "model.steps=20") == "3 20 False\n"


@pytest.mark.parametrize(
    "overrides",
    [
        *(f"model={name}" for name in choices("model")),
        "model.steps=20 optimizer.lr=0.2 augment.dead_channels=0 loss.delta=2 seed=4 trainer=cpu",
        "model=my_nets.Small model.hidden=3 model.dropout=0.5 model.members=2 scheduler=none",
        "model=my_nets.Needy model.depth=2",
        "model=tdnn_indirect model.iterations=3",
        "model=tdnn_indirect optimizer=adamw model.steps=5 model.freeze_bases=true optimizer.lr=0.2",
        *(f"model={name} preset=plain" for name in ("tcn", "wiener_direct", "tdnn_direct", "my_nets.GRU")),
        "regularization=evidence callbacks=early_stopping callbacks.early_stopping.patience=2",
        "~augment ~scheduler +model.learning_rate=0.01",
        "experiment=small model.hidden=${model.blocks}",
    ],
)
def test_a_script_gets_the_settings_that_the_command_has(overrides):
    assert settings_of(composed(overrides), logger=False) == compose_settings(overrides.split())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model=wiener_direct loss=l1", "nothing reads this loss"),
        ("model=tdnn_direct model.steps=5", "needs optimizer=adamw"),
        ("model=tdnn_direct optimizer=sgd model.iterations=5", "needs optimizer=levenberg_marquardt"),
        ("model=my_nets.Needy", "needs its argument depth"),
        ("+model.depth=3", "no setting model.depth"),
        ("split=beats", "Only the commands read split"),
        ("seed=${nothing}", "config cannot be read"),
    ],
)
def test_a_scripts_setting_that_nothing_reads_is_an_error(early, overrides, message):
    with pytest.raises(InputError, match=message):
        ecg2ecg.fit(early, config=composed(overrides))


def test_fits_arguments_override_the_config_and_other_keys_are_the_users():
    config = composed("model=my_nets.Small model.hidden=3 seed=4 trainer=cpu +mine=???")
    settings = settings_of(config, steps=7, loss=torch.nn.L1Loss, optimizer={"lr": 0.2})
    assert (settings.seed, settings.trainer, settings.model.steps) == (4, {"accelerator": "cpu"}, 7)
    assert (settings.model.arguments["hidden"], settings.optimizer["lr"]) == (3, 0.2)
    assert settings.loss == {"_target_": torch.nn.L1Loss}


def test_a_network_with_an_argument_called_config_still_gets_it(early):
    class Net(torch.nn.Conv1d):
        past = ahead = 0

        def __init__(self, inputs, outputs, config="small"):
            super().__init__(inputs, outputs, 1)
            self.config = config

    model = ecg2ecg.fit(early, model=Net, config="large", steps=1, members=2, augment="none")
    assert {one.config for one in model.network.modules() if isinstance(one, Net)} == {"large"}


def test_a_fit_leaves_no_group_behind_in_a_callers_own_hydra():
    settings_of(composed("model=my_nets.Small"))
    with hydra.initialize(version_base="1.3"):
        ConfigStore.instance().store("plain_keys", {"model": "a", "loss": "b"})
        assert hydra.compose("plain_keys", ["loss=c", "model=d"]) == {"model": "d", "loss": "c"}


@pytest.mark.parametrize(
    "overrides",
    [*(f"model={name}" for name in choices("model")), "model=tdnn_direct optimizer=sgd", "model=my_nets.GRU"],
)
def test_the_files_hold_every_key_of_a_model_with_the_default_of_its_class(overrides):
    in_files, options = composed(overrides).model, compose_settings(overrides.split()).model
    keys = asdict(options).keys() - ({"method", "network", "arguments"} if "." in overrides else set())
    assert keys <= in_files.keys()
    assert all(in_files[key] == getattr(type(options), key, in_files[key]) for key in keys)


def test_every_key_in_the_files_has_a_comment():
    for path in (path for path in CONF.rglob("*.yaml") if path.parent.name != "experiment"):
        assert not re.findall(
            r"^ *(?!_target_)\w+: [^#\n]+$", path.read_text(encoding="utf-8"), re.MULTILINE
        ), path


@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_cfg_job_prints_true_names_that_can_each_be_set(run, command):
    printed = yaml.safe_load(run(command, "--cfg", "job", "model.steps=20").out)
    assert (
        printed["model"]["steps"] == 20 and "dropout" not in printed["model"] and "recording" not in printed
    )
    numbers = [f"{key}={value}" for key, value in flattened(printed) if isinstance(value, int | float)]
    assert len(numbers) > 12 and yaml.safe_load(run(command, "--cfg", "job", *numbers).out) == printed


def test_cfg_and_info_show_hydras_side(run):
    assert list(yaml.safe_load(run("fit", "--cfg", "hydra").out)) == ["hydra"]
    both = yaml.safe_load(run("fit", "-m", "hydra/launcher=joblib", "--cfg=all").out)
    assert "Joblib" in both["hydra"]["launcher"]["_target_"] and both["model"]["name"] == "tcn"
    tree = run("fit", "--info", "defaults-tree", "model=tdnn_direct", "optimizer=sgd").out
    assert "model: tdnn_direct" in tree and "optimizer: sgd" in tree and "search path" not in tree
    everything = run("sweep", "--info", "model=tcn,template", "model.hidden=7").out
    assert "Config search path" in everything and "hidden: 7" in everything
    assert run("fit", "--cfg=jobs").status == 2


def test_the_folder_may_refer_to_the_settings(run):
    fit = "fit", "study.hea", "model=wiener_direct", "model.k=3"
    assert run(*fit, "--out", "runs/${model.name}_${now:%Y}").status == 0
    assert run(*fit, "hydra.run.dir=runs/k${model.k}_${hydra:runtime.choices.band}").status == 0
    names = sorted(path.parent.name for path in Path("runs").glob("*/model.safetensors"))
    assert names[0] == "k3_monitor" and re.fullmatch(r"wiener_direct_\d{4}", names[1])
    assert "as written" in run(*fit, "--out", "${b}").err and Path("${b}/model.safetensors").is_file()
    assert "--out DIR" in run(*fit).err


def test_fit_with_m_is_a_sweep(run):
    sweep = "fit", "study.hea", "-m", "model=wiener_direct", "model.k=2,3"
    assert run(*sweep, "hydra.sweep.dir=${model.name}").status == 0
    assert read_results("wiener_direct")["model.k"].astype(int).tolist() == [2, 3]
    assert "differ in model.k" in run(*sweep, "hydra.run.dir=k${model.k}").err


def test_an_experiment_chooses_the_folder_the_logger_and_the_split(run):
    chosen = "defaults: [override /logger: csv, override /split: beats]\n"
    write("mine/experiment/mine.yaml", f"{GLOBAL}{chosen}hydra: {{run: {{dir: there}}}}")
    mine = "--config-dir", "mine", "experiment=mine"
    for command in ("fit", "sweep"):
        printed = yaml.safe_load(run(command, *mine, "--cfg", "job").out)
        assert (list(printed["logger"]), printed["split"]["unit"]) == (["csv"], "beats")
    assert run("fit", "study.hea", *mine, "model=template", "split=none").status == 0
    assert Path("there/model.safetensors").is_file()


def test_files_that_were_written_for_an_earlier_release_mean_what_they_did(run):
    write("mine/experiment/inline.yaml", GLOBAL + "optimizer: {_target_: torch.optim.Adam, lr: 0.004}")
    keys = "name: own, method: tdnn, indirect: false, k: 2, hidden: 3, registration: false"
    write("mine/model/own.v2.yaml", f"{GLOBAL}model: {{{keys}}}")

    def printed(*overrides):
        return OmegaConf.create(run("fit", "--cfg", "job", "--config-dir", "mine", *overrides).out)

    assert printed("experiment=inline").optimizer == {"_target_": "torch.optim.Adam", "lr": 0.004}
    assert printed("model=own.v2").model.iterations == 60
    by_gradient = printed("model=own.v2", "optimizer=sgd")
    assert (by_gradient.scheduler.warmup, by_gradient.augment, by_gradient.frontend.name) == (
        0.1,
        None,
        "lowpass",
    )


def test_an_earlier_run_gives_hydra_no_instructions(run):
    write("run.yaml", "model: {name: template, method: template}\ndefaults: [override /model: my_nets.GRU]")
    assert "no setting defaults" in run("fit", "--cfg", "--config", "run.yaml").err
    assert "my_nets" not in sys.modules


def test_bash_completes_commands_flags_groups_and_keys():
    write("mine/loss/mine.yaml", "_target_: torch.nn.L1Loss")
    light = "import sys, ecg2ecg.cli; ecg2ecg.cli.main(); assert 'torch' not in sys.modules"
    write("bin/ecg2ecg", f"#!{sys.executable}\n{light}")
    Path("bin/ecg2ecg").chmod(0o755)
    expected = {
        "sw": "sweep",
        "fit study.hea --tar": "--targets",
        "fit --out run model=td": "model=tdnn_direct model=tdnn_indirect",
        "fit study.hea model=wiener_direct model.r": "model.ridge=",
        "fit --config-dir mine loss=m": "loss=mine loss=mse",
        "fit -m model.k=2,4 electrodes=g": "electrodes=greedy",
    }
    script = 'eval "$(ecg2ecg -sc install=bash)"\n' + "".join(
        f"COMP_LINE='ecg2ecg {line}' COMP_CWORD={len(line.split())} hydra_bash_completion\n"
        "echo ${COMPREPLY[*]}\n"
        for line in expected
    )
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}",
    }
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert (done.stdout.splitlines(), done.stderr) == (list(expected.values()), "")


def test_our_settings_may_refer_to_the_scripts_own_keys():
    assert settings_of(composed("+lr=0.004 optimizer.lr=${lr}")).optimizer["lr"] == 0.004


def test_composing_leaves_the_name_of_the_callers_job(monkeypatch):
    monkeypatch.setattr(JobRuntime(), "conf", OmegaConf.create({"name": "train"}))
    composed("seed=1")
    assert JobRuntime().get("name") == "train"


def test_a_script_loses_no_setting_in_silence(early):
    with pytest.raises(InputError, match="evidence sets the decay"):
        settings_of(composed("regularization=evidence optimizer.weight_decay=0.9"))
    with pytest.warns(ecg2ecg.InputWarning, match="replaces that of config"):
        ecg2ecg.fit(early, config=composed("optimizer=sgd"), model="wiener_direct", logger=False)


def test_a_users_own_file_for_wandb_still_holds():
    write("own/logger/wandb.yaml", "wandb: {_target_: lightning.pytorch.loggers.CSVLogger, name: mine}")
    for choice in ("wandb", "[csv,wandb]"):
        assert compose([f"logger={choice}"], config_dir=Path("own"))["logger"]["wandb"]["name"] == "mine"


@pytest.mark.parametrize("optimizer", ["{lr: 0.004}", "{_target_: torch.optim.Adam, lr: 0.004}"])
def test_the_commands_optimizer_wins_over_that_of_a_users_model_file(optimizer):
    model = "model: {name: mine, method: tcn, hidden: 8, blocks: 5, lookahead_ms: null}"
    write("own/model/mine.yaml", f"{GLOBAL}{model}\noptimizer: {optimizer}")
    found = compose(["model=mine", "optimizer=sgd"], config_dir=Path("own"))["optimizer"]
    assert (found["_target_"], found["lr"]) == ("torch.optim.SGD", 0.1)


def test_a_mistyped_key_names_no_folder(run):
    result = run("fit", "study.hea", "--out", "runs/${model.nme}", "model=wiener_direct")
    assert result.status == 2 and "model.nme" in result.err and not Path("runs").exists()
