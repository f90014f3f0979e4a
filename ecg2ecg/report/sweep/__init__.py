"""A sweep's answer: a page, its tables and figures as files, and text for the terminal."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ecg2ecg.report.page import write_page
from ecg2ecg.report.sweep import figures, tables
from ecg2ecg.report.sweep.files import figure_files, replace_files, table_files
from ecg2ecg.report.sweep.method import method_paragraph
from ecg2ecg.report.sweep.tables import Table
from ecg2ecg.study.analysis.labels import counted
from ecg2ecg.study.analysis.trials import trial_table
from ecg2ecg.study.results import JOBS, read_results
from ecg2ecg.study.summary import Summary, summarize

_SHOWN = 15  # lines of a list in the terminal


class _Section(NamedTuple):
    """The page's part for one summary. Tables and figures go by the names of their files."""

    summary: Summary
    heading: str
    method: str
    tables: dict[str, Table]
    figures: dict[str, Figure | None]


def write_sweep_report(folder: Path) -> None:
    """Write report.html, method.txt, `tables` and `figures` from the results.csv in `folder`."""
    rows = read_results(folder)
    sections = [_section(summary, folder) for summary in summarize(rows)]
    overall = {"problems": tables.problem_table(rows), "warnings": tables.warning_table(rows)}
    write_page(folder / "report.html", "sweep.html", sections=sections, tally=_tally(rows), **overall)
    files = table_files(overall)
    for number, section in enumerate(sections, start=1):
        suffix = str(number) if number > 1 else ""
        files |= table_files(section.tables, suffix) | figure_files(section.figures, suffix)
        files[f"method{suffix}.txt"] = f"{section.method}\n".encode()
    replace_files(folder, files)


def sweep_text(rows: pd.DataFrame) -> str:
    """Return the summary for the terminal. It names configurations by their settings, as they are typed."""
    blocks = []
    for summary in summarize(rows):
        blocks += [_heading(summary), _aligned(tables.ranking_table(summary, words=False))]
        blocks.append(f"Best on validation: {summary.ranking.index[0]}")
        blocks.append(_aligned(tables.unseen_table(summary, words=False)))
        # With several models, the comparisons of single configurations are left to the page.
        chief = [one for one in summary.comparisons if one.selection == 1 or not summary.model_pairs]
        blocks.append(_aligned(tables.comparison_table(chief)))
        blocks.append(_aligned(tables.importance_table(trial_table(summary.ranked))))
        blocks.append("\n".join(summary.notes))
    problems = [
        f"{name}: {status}: {cause}" for name, status, _, cause in tables.problem_table(rows).shown.values
    ]
    blocks.append("\n".join([_tally(rows), *_shortened(problems)]))
    return "\n\n".join(filter(None, blocks))


def _section(summary: Summary, folder: Path) -> _Section:
    trials = trial_table(summary.ranked)
    influences = {
        summary.label(name): measured
        for name in figures.leading_configurations(summary)
        if (measured := list(_influences(summary.ranked[summary.ranked.configuration == name], folder)))
    }
    return _Section(
        summary,
        _heading(summary),
        method_paragraph(summary),
        {
            "comparisons": tables.comparison_table(summary.comparisons, summary.label),
            "ranking": tables.ranking_table(summary),
            "unseen": tables.unseen_table(summary),
            "importance": tables.importance_table(trials),
            "subsets": tables.subset_table(summary),
            "recordings": tables.recording_table(summary),
        },
        {
            "patients": figures.by_patient(summary),
            "trials": figures.by_trial(trials),
            "settings": figures.by_key(trials),
            "sizes": figures.heat_maps(summary),
            "electrodes": figures.by_electrode_count(summary),
            "influence": figures.influence_maps(influences),
            "fit_time": figures.by_fit_time(summary),
        },
    )


def _influences(rows: pd.DataFrame, folder: Path) -> Iterator[dict[str, Any]]:
    """Yield the use of inputs and delays, of each fit whose own file is there and holds it."""
    for job in rows.job:
        with suppress(OSError, ValueError, KeyError):
            yield json.loads((folder / JOBS / f"{job}.json").read_bytes())["influence"]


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
