import numpy as np
import pandas as pd
import pytest

from ecg2ecg.errors import InputError
from ecg2ecg.report.sweep import sweep_text
from ecg2ecg.study.analysis.statistics import importance
from ecg2ecg.study.results import metric_columns, read_results
from ecg2ecg.study.summary import summarize

# Format 1, as release 0.1 wrote it. Every later release must open it.
FORMAT_1 = (
    "recording,patient,model,frontend,model.k,seed,status,cause,correlation,validation,rmse_uv,"
    "amplitude_ratio,coverage,fit_s,electrode_count,inputs,evidence,warnings,version,method,family,route,"
    "job,config,format\n"
    '007,NA,wiener_direct,lowpass,4,0,ok,,-0.5,0.6,80,0.9,0.88,0.3,2,"A, B",intracardiac,,0.1.0,'
    "wiener,linear,direct,08c5,{},1\n"
    "'=x,p,wiener_direct,lowpass,4,0,failed,It is empty.,,,,,,,,,,,0.1.0,wiener,linear,direct,,{},1\n"
)


@pytest.fixture
def table(sweep_rows):
    """From rows of (recording, model, k, validation, test). A model's name is also its family."""
    keys = "recording", "model", "model.k", "validation", "correlation", "evidence"
    return lambda *rows: sweep_rows({"method": "", **dict(zip(keys, row, strict=False))} for row in rows)


def test_many_recordings_of_one_patient_give_no_interval(table):
    rows = [(f"a{n}", family, 4, 0.5, n / 10) for n in range(9) for family in ("linear", "nonlinear")]
    (summary,) = summarize(table(*rows))
    assert np.isnan(summary.differences["nonlinear − linear"].low)
    assert "too few" in sweep_text(table(*rows))


def test_every_choice_is_made_on_validation(table):
    rows = table(
        ("a", "nonlinear", 2, 0.5, 0.99), ("a", "nonlinear", 4, 0.8, 0.3), ("a", "linear", 4, 0.6, 0.4)
    )
    assert "Best on validation: nonlinear k=4" in sweep_text(rows)
    assert summarize(rows)[0].differences["nonlinear − linear"].mean == pytest.approx(0.3 - 0.4)


def test_a_configuration_gains_nothing_by_missing_a_hard_recording(table):
    rows = table(("a", "linear", 2, 0.8, 0.8), ("a", "linear", 4, 0.9, 0.9), ("b", "linear", 4, 0.1, 0.1))
    (summary,) = summarize(rows)
    assert summary.ranking.correlation.to_dict() == {"linear k=4": 0.9, "linear k=2": 0.8}
    assert "leaves out" in summary.notes[0]


def test_kinds_of_evidence_are_not_pooled(table):
    summaries = summarize(table(("a", "linear", 4, 0.2, 0.2), ("b", "linear", 4, 0.9, 0.9, "simulated")))
    assert {summary.title: summary.ranking.correlation.item() for summary in summaries} == {
        "Intracardiac evidence": 0.2,
        "Simulated evidence": 0.9,
    }


def test_any_two_models_or_configurations_are_compared(table):
    scores = {("one", 2): [0.9, 0.5, 0.7], ("one", 4): [0.8, 0.1, 0.6], ("two", 4): [0.3, 0.4, 0.2]}
    rows = table(
        *(
            (name, *key, score, score)
            for key, own in scores.items()
            for name, score in zip("abc", own, strict=True)
        )
    )
    (summary,) = summarize(rows)
    for first, second, estimate in [
        (("one", 2), ("two", 4), summary.model_pairs["one − two"]),
        (("one", 4), ("one", 2), summary.compare("one k=4", "one k=2")),
    ]:
        assert [*estimate.by_patient.values()] == pytest.approx(np.subtract(scores[first], scores[second]))
    assert "one − two" in sweep_text(rows)
    assert "one k=2 − one k=4" in sweep_text(rows[rows.model == "one"])
    with pytest.raises(InputError, match="one k=2"):
        summary.compare("one", "three")


def test_the_spread_is_that_of_each_seeds_mean_over_patients(table):
    rows = table(
        *((name, "linear", 4, 0.5, score) for name, score in zip("abab", [0.1, 0.7, 0.3, 0.9], strict=True))
    )
    assert "seeds" not in sweep_text(rows[:2])
    rows["seed"] = list("0011")
    assert summarize(rows)[0].ranking.seed_sd.item() == pytest.approx(np.std([0.4, 0.6], ddof=1))
    assert "SD over seeds" in sweep_text(rows)


def test_the_key_that_sets_the_score_is_the_important_one():
    deciding, idle = np.random.default_rng(0).uniform(size=(2, 60))
    keys = {"idle": idle.astype(str), "deciding": deciding.astype(str), "rare": ["a", "b", *[""] * 58]}
    shares = importance(pd.DataFrame({"validation": -abs(deciding - 0.5), "correlation": idle, **keys}))
    assert shares["deciding"] > 0.5 and shares["idle"] < 0.1 and np.isnan(shares["rare"])


def test_format_1_opens_and_is_reported(run, tmp_path):
    (tmp_path / "results.csv").write_text(FORMAT_1)
    rows = read_results(tmp_path)
    assert (list(rows.recording), rows.patient[0], rows.correlation[0]) == (["007", "=x"], "NA", -0.5)
    assert run("report", tmp_path).status == 0
    assert "It is empty." in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_metric_that_was_added_in_a_spreadsheet_is_read(tmp_path, separator):
    lines = zip(FORMAT_1.splitlines(), [",my_score,note,", ",2.5,fine,", ",,,"], strict=True)
    text = "\r\n".join([*map("".join, lines), ",,,", ""]).replace(",", separator)
    (tmp_path / "results.csv").write_text(text, encoding="utf-8-sig", newline="")
    rows = read_results(tmp_path)
    assert (len(rows), metric_columns(rows)) == (2, ["my_score"])
    assert summarize(rows)[0].ranking.my_score.item() == 2.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMAT_1.replace(",1\n", ",2\n"), "later release"),
        (FORMAT_1.replace("-0.5", "half"), "no number"),
        ("a,b\n1,2\n", "no table of a sweep"),
        ("", "damaged"),
    ],
    ids=["later", "text", "other", "empty"],
)
def test_a_table_that_cannot_be_used_says_why(tmp_path, text, message):
    (tmp_path / "results.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_results(tmp_path)
