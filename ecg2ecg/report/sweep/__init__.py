"""A sweep's answer: a page, its tables and figures as files, and text for the terminal."""

import base64
import hashlib
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ecg2ecg.report.page import write_page
from ecg2ecg.report.sweep import figures, fit_files, tables
from ecg2ecg.report.sweep.files import figure_files, replace_files, table_files
from ecg2ecg.report.sweep.heat_maps import heat_maps
from ecg2ecg.report.sweep.method import method_paragraph
from ecg2ecg.report.sweep.tables import Table
from ecg2ecg.study.analysis.labels import counted, model_label
from ecg2ecg.study.analysis.metric import followed_metric
from ecg2ecg.study.analysis.trials import trial_table
from ecg2ecg.study.results import left_out, read_results
from ecg2ecg.study.summary import Summary, summarize

_SHOWN = 15  # lines of a list in the terminal
_SCRIPT = Path(__file__).parents[1] / "templates" / "sweep.js"


class _Section(NamedTuple):
    """The page's part for one summary. Tables and figures go by the names of their files."""

    summary: Summary
    heading: str
    answer: str
    method: str
    tables: dict[str, Table]
    figures: dict[str, Figure | None]


def write_sweep_report(
    folder: Path, rows: pd.DataFrame | None = None, metric: str | None = None
) -> list[Summary]:
    """Write report.html, method.txt, `tables` and `figures` into `folder`, and return their summaries.

    Args:
        rows: By default, those of the folder's results.csv.
        metric: The score to rank, test and draw. By default it is what a search followed, or else r.
    """
    rows = read_results(folder) if rows is None else rows
    summaries = summarize(rows, metric=metric or followed_metric(rows))
    sections = [_section(summary, folder) for summary in summaries]
    overall = {"problems": tables.problem_table(rows), "warnings": tables.warning_table(rows)}
    files = table_files(overall)
    for number, section in enumerate(sections, start=1):
        suffix = str(number) if number > 1 else ""
        files |= table_files(section.tables, suffix) | figure_files(section.figures, suffix)
        files[f"method{suffix}.txt"] = f"{section.method}\n".encode()
        section.tables.update(tables.comparisons_apart(section.summary))  # One file, two tables on the page.
    script = _SCRIPT.read_text(encoding="utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    tally = " ".join([_tally(rows), earlier_fits_note(folder, rows, "STUDY")])
    page = {"sections": sections, "tally": tally, "script": script, "script_hash": script_hash}
    write_page(folder / "report.html", "sweep.html", **page, **overall)
    replace_files(folder, files)
    return summaries


def earlier_fits_note(folder: Path, rows: pd.DataFrame, name: str) -> str:
    """Say how many of the folder's finished fits the rows leave out, and how to get them under its `name`."""
    if not (count := left_out(folder, rows)):
        return ""
    return (
        f"This leaves out {counted(count, 'finished fit')} of earlier commands, as do results.csv and "
        f"best.yaml. To include them, run: ecg2ecg report {name} --all --out DIR"
    )


def sweep_text(rows: pd.DataFrame, summaries: list[Summary] | None = None) -> str:
    """Return the summary for the terminal. It names configurations by their settings, as they are typed."""
    blocks = []
    for summary in summaries or summarize(rows):
        blocks += [_heading(summary), f"Best on validation: {summary.ranking.index[0]}\n{_answer(summary)}"]
        # With several models, the comparisons of single configurations are left to the page.
        chief = [one for one in summary.comparisons if one.selection == 1] or summary.comparisons[:3]
        shown = (
            tables.importance_table(summary),
            tables.ranking_table(summary, brief=True),
            tables.unseen_table(summary, brief=True),
            tables.comparison_table(chief),
        )
        blocks += [*map(_aligned, shown), "\n".join(summary.notes)]
    problems = [
        f"{name}: {status}: {cause}" for name, status, _, cause in tables.problem_table(rows).shown.values
    ]
    blocks.append("\n".join([_tally(rows), *_shortened(problems)]))
    return "\n\n".join(filter(None, blocks))


def _section(summary: Summary, folder: Path) -> _Section:
    trials, names = trial_table(summary.ranked, summary.metric), fit_files.leading_configurations(summary)
    leading = pd.concat(summary.ranked[summary.ranked.configuration == name] for name in names)
    leading = fit_files.with_details(leading, folder)
    influences = fit_files.influences(summary, leading, folder)
    return _Section(
        summary,
        _heading(summary),
        _answer(summary),
        method_paragraph(summary),
        {
            "comparisons": tables.comparison_table(summary.comparisons, summary.label),
            "ranking": tables.ranking_table(summary),
            "clinical": tables.clinical_table(summary),
            "unseen": tables.unseen_table(summary),
            "importance": tables.importance_table(summary),
            "subsets": tables.subset_table(summary),
            "recordings": tables.recording_table(summary),
            "copies": tables.of_words(summary.copies),
        },
        {
            "waveforms": figures.waveforms(summary, fit_files.median_fits(summary, leading)),
            "patients": figures.by_patient(summary),
            "leads": figures.by_lead(summary, leading),
            "trials": figures.by_trial(trials, summary.metric),
            "settings": figures.by_key(trials, summary.metric),
            "sizes": heat_maps(summary),
            "gamma": figures.by_size(summary),
            "electrodes": figures.by_electrode_count(summary),
            "influence": figures.influence_map(model_label(leading.model.iloc[0]), influences),
            "fit_time": figures.by_fit_time(summary),
        },
    )


def _answer(summary: Summary) -> str:
    """Return the best configuration's test score, and which way is better."""
    metric = summary.metric
    (score,) = tables.score_texts(summary.ranking[metric.name].iloc[:1], metric.name)
    if metric.name in ("correlation", "validation"):
        return f"{metric.label}: {score}."
    way = {1: " (higher is better)", -1: " (lower is better)", 0: ""}[metric.sign]
    return f"{metric.label} on the test signal: {score}{way}. It was chosen by its {metric.chooser_label}."


def _heading(summary: Summary) -> str:
    recordings, patients = summary.rows.recording.nunique(), summary.rows.patient.nunique()
    return f"{summary.title}: {counted(recordings, 'recording')} of {counted(patients, 'patient')}"


def _tally(rows: pd.DataFrame) -> str:
    counts = ", ".join(f"{(rows.status == status).sum()} {status}" for status in ("ok", "skipped", "failed"))
    return f"{counted(len(rows), 'row')}: {counts}."


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _SHOWN + 1:
        return lines
    return [*lines[:_SHOWN], f"and {len(lines) - _SHOWN} more in report.html"]


def _aligned(table: Table) -> str:
    if not table:
        return ""
    rows = [list(table.shown.columns), *table.shown.values]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if heading in table.text else str.rjust for heading in table.shown]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([lines[0], *_shortened(lines[1:])])
