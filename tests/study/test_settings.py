"""What a researcher brings to a sweep: networks, groups and experiment files."""

from pathlib import Path

import pytest
import yaml

from ecg2ecg.study.results import read_results
from ecg2ecg.study.space.grid import Grid
from ecg2ecg.study.summary import summarize
from ecg2ecg.study.sweep import run_sweep

pytestmark = pytest.mark.usefixtures("workplace", "unrendered")
SHORT = ["model.steps=2", "model.members=2"]


def cells(overrides, *keys):
    grid = Grid(overrides.split(), Path("conf"))
    return [tuple(one.cells[key] for key in keys) for one in grid.configurations()]


def test_own_networks_stand_beside_the_built_in_ones(run):
    models = "model=my_nets.Line,my_nets.Curve,my_nets.Faulty,wiener_direct"
    result = run("sweep", "p1_a.hea", "--out", "study", models, "model.hidden=3", "logger=csv", *SHORT)
    rows = read_results("study")
    assert result.status == 1 and rows.cause[2] == "KeyError: 'mine'"
    assert "my_nets.py" in Path(f"study/jobs/{rows.job[2]}.json").read_text()
    done = rows[rows.status == "ok"]
    assert done[["family", "model.hidden"]].values.tolist() == [
        ["linear", "3"],
        ["nonlinear", "3"],
        ["linear", ""],
    ]
    assert "wiener_direct − my_nets.Line" in result.out and "nonlinear − linear" in result.out
    assert all(Path(f"study/logs/{job}/csv/metrics.csv").is_file() for job in done.job)
    assert run("fit", "p1_a.hea", "--cfg", "--config", "study/best.yaml").status == 0


@pytest.mark.parametrize(
    ("file", "old", "new"), [("my_nets.py", ".tanh()", ".relu()"), ("my_sizes.py", "3", "5")]
)
def test_an_edit_to_a_network_or_to_what_it_imports_is_fitted_again(fits, file, old, new):
    def sweep():
        return run_sweep("p1_a.hea", "study", ["model=my_nets.Curve,wiener_direct", *SHORT]).correlation

    before = sweep()
    assert sweep().equals(before) and len(fits) == 2
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert list(sweep() == before) == [False, True] and len(fits) == 3


def test_the_best_settings_name_no_cards(run):
    assert run("sweep", "p1_a.hea", "--out", "study", "model=template", "+trainer.devices=auto").status == 0
    assert yaml.safe_load(Path("study/best.yaml").read_text())["trainer"] == {"accelerator": "auto"}


def test_a_group_or_key_is_left_out_where_nothing_reads_it():
    overrides = "model=wiener_direct,tdnn_direct optimizer=levenberg_marquardt,sgd loss=huber,l1 loss.delta=2"
    assert cells(f"{overrides} +trainer.max_steps=9", "model", "optimizer", "loss", "loss.delta") == [
        ("wiener_direct", None, None, None),
        ("tdnn_direct", "levenberg_marquardt", None, None),
        ("tdnn_direct", "sgd", "huber", 2),
        ("tdnn_direct", "sgd", "l1", None),
    ]
    key = "callbacks.early_stopping.patience"
    assert cells(f"callbacks=none,early_stopping,[gate,checkpoint] {key}=2", "callbacks", key) == [
        ("none", None),
        ("early_stopping", 2),
        ("[gate,checkpoint]", None),
    ]


@pytest.mark.parametrize(
    ("overrides", "hint"),
    [
        ("model=wiener_direct,template loss=mse", "closed form"),
        ("model=wiener_direct model.hidden=3", "Nothing in this sweep reads model.hidden"),
        ("model=tdnn_direct model.steps=3", "optimizer=adamw"),
        ("model=my_nets.Line +model.width=3", "model.width"),
        ("model=my_nets.Lime", "my_nets has no Lime"),
        ("electrodes.size=2", "electrodes.size"),
        ("+trainer.max_step=3", "trainer.max_steps"),
        ("+optimizer.momentum=0.9", "optimizer.momentum"),
        ("+colour=red", "colour"),
        ("sweep.search_batch=2", "--search"),
        ("sweep.workers_per_gpu=2", "joblib"),
    ],
)
def test_a_setting_that_nothing_reads_is_an_error(run, overrides, hint):
    result = run("sweep", "p1_a.hea", "--out", "study", *overrides.split())
    assert result.status == 2 and hint in result.err and len(result.err.splitlines()) == 1
    assert not Path("study").exists()


def test_an_experiment_lists_whole_configurations():
    keys = "model", "model.k", "model.lookahead_ms", "electrodes.names", "frontend", "seed"
    listed = [
        ("wiener_direct", 2, 30, "null"),
        ("wiener_direct", 8, 0, "null"),
        ("wiener_indirect", 4, 0, ["BIPOA", "BIPOVD"]),
    ]
    assert cells("experiment=pairs", *keys) == [(*own, "wideband", seed) for own in listed for seed in (0, 1)]
    assert cells("experiment=pairs seed=5 model.k=3", "model.k", "seed") == [(3, 5)] * 3
    assert len(cells("experiment=pairs,paper_2009", "experiment")) == 6 + 3


def test_configurations_that_differ_in_a_group_alone_are_ranked_apart():
    Path("conf/experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults: [override /model: my_nets.Line]\nmodel: {hidden: 5}\n"
        "configurations: [{}, {loss: l1}]\n"
    )
    rows = run_sweep("p1_a.hea", "study", ["experiment=mine", *SHORT], config_dir="conf")
    assert {*summarize(rows)[0].ranking.index} == {"my_nets.Line loss=default", "my_nets.Line loss=l1"}
    assert all('"hidden": 5' in config for config in rows.config)


def test_cfg_prints_each_configuration_and_fits_nothing(run, fits):
    result = run(
        "sweep", "--cfg", "--config-dir", "conf", "model=my_nets.Line", "model.hidden=3,4", "callbacks=gate"
    )
    printed = list(yaml.safe_load_all(result.out))
    assert [one["model"]["hidden"] for one in printed] == [3, 4] and not fits
    assert "my_gate.Gate" in result.out
