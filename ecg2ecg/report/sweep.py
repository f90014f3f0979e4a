"""A sweep's answer, as a page and as text for the terminal."""

from pathlib import Path

import pandas as pd

from ecg2ecg.report.page import number, write_page
from ecg2ecg.report.sweep_figures import by_electrode_count, by_fit_time, by_key, by_trial, heat_maps
from ecg2ecg.study.results import read_results
from ecg2ecg.study.summary import Estimate, Summary, patient_means, summarize
from ecg2ecg.study.trials import importance, trial_table

_SHOWN = 15  # lines of a list in the terminal


def write_sweep_report(folder: Path) -> None:
    """Write report.html from the results.csv in `folder`."""
    table = read_results(folder)
    sections = [
        {
            "summary": summary,
            "heading": _heading(summary),
            "ranking": ranking_table(summary),
            "differences": difference_table(summary.differences | summary.model_pairs),
            "against_best": difference_table(_against_best(summary)),
            "importance": _importance_table(trials := trial_table(summary)),
            "by_trial": by_trial(trials),
            "by_key": by_key(trials),
            "subsets": _subset_table(summary),
            "heat_maps": heat_maps(summary),
            "by_count": by_electrode_count(summary),
            "by_time": by_fit_time(summary),
            "recordings": _recording_table(summary),
        }
        for summary in summarize(table)
    ]
    warned = (
        table[table.warnings != ""][["recording", "warnings"]].drop_duplicates().rename(columns=str.title)
    )
    values = {"tally": _tally(table), "problems": _problem_table(table), "warned": warned}
    write_page(folder / "report.html", "sweep.html", sections=sections, **values)


def sweep_text(table: pd.DataFrame) -> str:
    blocks = []
    for summary in summarize(table):
        blocks += [_heading(summary), _aligned(ranking_table(summary))]
        blocks.append(f"Best on validation: {summary.ranking.index[0]}")
        # Without several models, the configurations are what is compared.
        for differences in (summary.differences, summary.model_pairs or _against_best(summary)):
            blocks.append(_aligned(difference_table(differences)))
        blocks.append(_aligned(_importance_table(trial_table(summary))))
        blocks.append("\n".join(summary.notes))
    problems = [f"{name}: {status}: {cause}" for name, status, _, cause in _problem_table(table).values]
    blocks.append("\n".join([_tally(table), *_shortened(problems)]))
    return "\n\n".join(filter(None, blocks))


def ranking_table(summary: Summary) -> pd.DataFrame:
    table = _scores(summary.ranking)
    if summary.ranking.seed_sd.notna().any():
        table.insert(2, "SD over seeds", [number(spread, 3) for spread in summary.ranking.seed_sd])
    return table.rename_axis("Configuration").reset_index()


def difference_table(differences: dict[str, Estimate]) -> pd.DataFrame:
    rows = []
    for title, (mean, low, high, patients, above_zero) in differences.items():
        interval = " to ".join(number(end, 3, signed=True) for end in (low, high)) if patients > 1 else "–"
        reading = "higher" if low > 0 else "lower" if high < 0 else "unclear"
        rows.append([title, number(mean, 3, signed=True), interval, f"{above_zero} of {patients}", reading])
    return pd.DataFrame(
        rows, columns=["Paired difference", "Test r", "95 % interval", "Patients up", "Reading"]
    )


def _against_best(summary: Summary) -> dict[str, Estimate]:
    best, *others = summary.ranking.index
    return {f"best − {other}": estimate for other in others if (estimate := summary.compare(best, other))}


def _importance_table(trials: pd.DataFrame) -> pd.DataFrame:
    rows = [
        [key, number(share), trials[trials[key] != ""].set_index(key).validation.idxmax()]
        for key, share in importance(trials).items()
    ]
    return pd.DataFrame(rows, columns=["Searched key", "Importance", "Best value"])


def _scores(means: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Validation r": ("validation", 3),
        "Test r": ("correlation", 3),
        "RMSE (µV)": ("rmse_uv", 0),
        "Amplitude": ("amplitude_ratio", 2),
        "Fit (s)": ("fit_s", 1),
    }
    cells = {
        title: [number(value, digits) for value in means[name]] for title, (name, digits) in columns.items()
    }
    return pd.DataFrame(cells, index=means.index)


def _heading(summary: Summary) -> str:
    recordings, patients = summary.rows.recording.nunique(), summary.rows.patient.nunique()
    return f"{summary.title}: {_count(recordings, 'recording')} of {_count(patients, 'patient')}"


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _tally(table: pd.DataFrame) -> str:
    counts = ", ".join(f"{(table.status == status).sum()} {status}" for status in ("ok", "skipped", "failed"))
    return f"{_count(len(table), 'row')}: {counts}."


def _subset_table(summary: Summary) -> pd.DataFrame:
    """The subsets of the best configuration that has any."""
    rows = summary.rows[summary.rows.duplicated(["configuration", "recording", "seed"], keep=False)]
    best = next((name for name in summary.ranking.index if name in {*rows.configuration}), None)
    rows = rows[rows.configuration == best]
    means = patient_means(rows, ["inputs"]).sort_values("validation", ascending=False)
    table = _scores(means).assign(Recordings=rows.groupby("inputs").recording.nunique())
    return table.rename_axis(best).reset_index()


def _recording_table(summary: Summary) -> pd.DataFrame:
    best = summary.ranked[summary.ranked.configuration == summary.ranking.index[0]]
    titles = {"recording": "Recording", "patient": "Patient", "inputs": "Inputs"}
    return pd.concat([best[list(titles)].rename(columns=titles), _scores(best)], axis=1)


def _problem_table(table: pd.DataFrame) -> pd.DataFrame:
    groups = table[table.status != "ok"].groupby(["recording", "status", "cause"], sort=False)
    return (
        groups.size()
        .reset_index(name="rows")[["recording", "status", "rows", "cause"]]
        .rename(columns=str.title)
    )


def _shortened(lines: list[str]) -> list[str]:
    return (
        lines
        if len(lines) <= _SHOWN + 1
        else [*lines[:_SHOWN], f"and {len(lines) - _SHOWN} more in report.html"]
    )


def _aligned(table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    rows = [list(table.columns), *table.values]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in rows]
    return "\n".join([lines[0], *_shortened(lines[1:])])
