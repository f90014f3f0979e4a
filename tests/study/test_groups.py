"""The fits of a recording share their work, and each gives what it would alone."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from gated import held_sweep, until

import ecg2ecg
from ecg2ecg.dsp import channels
from ecg2ecg.settings import compose_settings
from ecg2ecg.study.results import read_results
from ecg2ecg.study.running.groups import into_groups
from ecg2ecg.study.running.job import Job
from ecg2ecg.study.running.progress import Progress
from ecg2ecg.study.sweep import run_sweep

pytestmark = [
    pytest.mark.usefixtures("workplace"),
    pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning"),
]
WIENER, SPLIT = "model=wiener_direct", ["split=seconds", "split.train=20", "split.gap_s=1"]


def details(row):
    return json.loads(Path(f"study/jobs/{row.job}.json").read_text())


def test_each_row_of_a_group_is_what_a_whole_fit_and_evaluate_give():
    grid = ["model=wiener_direct,tdnn_indirect", "model.hidden=3", "frontend=lowpass,wideband", *SPLIT]
    rows = run_sweep("p1_a.hea", "study", [*grid, "electrodes=subsets"])
    recording = ecg2ecg.read("p1_a.hea")
    assert len(rows) == 12
    for row in rows.itertuples():
        own = {"model": row.model, "frontend": row.frontend} | ({"hidden": 3} if row.method == "tdnn" else {})
        model = ecg2ecg.fit(recording.crop(stop=20), row.inputs.split(", "), **own)
        scores = ecg2ecg.evaluate(model, recording.crop(start=21))
        clinical = scores.clinical
        expected = {name: getattr(scores, name) for name in ("correlation", "rmse_uv", "coverage")} | {
            "validation": model.correlation,
            "qrs_duration_error_ms": clinical["qrs_duration_ms"]["error"],
            "st_error_uv": clinical["st_level_uv"]["error"],
            "axis_error_deg": clinical["frontal_axis_deg"]["error"],
            "missed_beats": clinical["missed_beats"],
            "invented_beats": clinical["invented_beats"],
        }
        assert {name: getattr(row, name) for name in expected} == pytest.approx(expected, rel=1e-4)
    # Three leads, each from two inputs of four taps and a bias; three networks of three units.
    assert list(rows.parameters[rows.frontend == "lowpass"].unique()) == [3 * 9, 3 * (3 * 9 + 4)]
    delays = rows[rows.method == "tdnn"]
    assert delays.gamma.between(1, delays.parameters).all() and rows.gamma.count() == len(delays)


def test_without_a_trainer_a_fit_learns_and_logs_what_it_does_with_one():
    grid = ["model=wiener_direct,tdnn_direct", "model.hidden=3", "callbacks=null,checkpoint"]
    rows = list(run_sweep("p1_a.hea", "study", grid).itertuples())
    for plain, with_trainer in (rows[:2], rows[2:]):
        assert plain.correlation == pytest.approx(with_trainer.correlation, abs=1e-6)
        assert details(plain)["logged"] == pytest.approx(details(with_trainer)["logged"], rel=0.02)


def test_more_configurations_examine_a_recording_no_more_often(monkeypatch):
    calls, one_by_one = [], channels._one_by_one
    monkeypatch.setattr(channels, "_one_by_one", lambda recording: calls.append(1) or one_by_one(recording))
    counts = []
    for taps in ("2", "3,4,5,6"):
        run_sweep("p1_a.hea", "study", [WIENER, f"model.k={taps}", "electrodes=subsets"])
        counts.append(len(calls) - sum(counts))
    assert counts[0] == counts[1] > 0


def test_a_sweep_of_the_papers_methods_never_imports_lightning():
    program = (
        "import sys; from ecg2ecg.study.sweep import run_sweep; "
        "rows = run_sweep('p1_a.hea', 'study', ['model=wiener_direct,tdnn_indirect', 'model.hidden=2']); "
        "print(*rows.status, 'lightning' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == [
        "ok",
        "ok",
        "False",
    ]


def test_a_cluster_gets_whole_groups_and_workers_that_help_themselves_ever_smaller_ones():
    settings = compose_settings([WIENER])
    jobs = [Job(signal, settings, "", [str(number)], None) for signal in "ab" for number in range(40)]
    assert [len(group) for group in into_groups(jobs, 8, shrinking=False)] == [10] * 8
    sizes = [len(group) for group in into_groups(jobs, 2, shrinking=True)]
    assert sizes[:3] == [20, 15, 5] and sizes[-4:] == [1] * 4 and sum(sizes) == 80


def test_only_a_kept_model_has_flags():
    for keep in (False, True):
        (row,) = run_sweep("p1_a.hea", "study", [WIENER], keep_models=keep).itertuples()
        assert {beat["flagged"] is None for beat in details(row)["beats"]} == {not keep}
    assert ecg2ecg.load(Path("study", row.model_file)).sees


def test_a_kept_model_is_scored_anew_but_not_fitted_anew_for_a_metric_or_a_comment(fits):
    grid, module = ["model=my_nets.Curve", "model.steps=2", "model.members=2"], Path("my_nets.py")

    def sweep(addition, *metrics):
        module.write_text(module.read_text() + addition)
        return run_sweep("p1_a.hea", "study", [*grid, *metrics], keep_models=True).iloc[0]

    first = sweep("")
    assert sweep("\n# A remark.\n").job == first.job
    later = sweep("\ndef seven(synthesized, measured):\n    return 7\n", "metrics=[my_nets.seven]")
    assert (later.seven, later.correlation, later.fit_s, len(fits)) == (7, first.correlation, first.fit_s, 1)
    assert sweep("\nCurve.forward = lambda self, x: -self.layers(x)\n").job != first.job and len(fits) == 2


@pytest.mark.usefixtures("unrendered")
def test_a_running_sweep_has_its_finished_rows_in_the_table_the_report_and_tensorboard(run):
    with held_sweep(3, "--out", "study", "model.k=1,2,3"):
        until(lambda: len(list(Path("study/tensorboard").rglob("events.*"))) == 2)
        assert list(read_results("study")["model.k"]) == ["1", "2"]
        assert "2 rows: 2 ok" in run("report", "study").out
        assert "3 fits: 0 finished before, 3 to do" in Path("errors").read_text()


def test_without_a_terminal_a_line_now_and_then_gives_the_time_left(monkeypatch):
    lines, clock = [], iter([100, 104, 110, 111])
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    progress = Progress(lines.append, bar=False)
    progress.start(101)
    for done, failed in [(1, 0), (4, 1), (6, 0), (90, 0)]:
        progress.advance(done, failed, "latest")
    monkeypatch.undo()
    # After the first fit, ten took ten seconds.
    assert lines == ["[1/101] latest", "[11/101, 1 failed, 01:30 left] latest", "[101/101, 1 failed] latest"]


def test_a_bar_takes_the_place_of_those_lines(capsys):
    lines = []
    run_sweep("p1_a.hea", "study", [WIENER, "model.k=1,2"], progress=lines.append, bar=True)
    assert "100%|" in capsys.readouterr().err and not any(line.startswith("[") for line in lines)
