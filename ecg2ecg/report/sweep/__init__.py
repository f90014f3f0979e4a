"""A sweep's answer: a page, its tables and figures as files, and text for the terminal."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ecg2ecg.report.page import write_page
from ecg2ecg.report.sweep import figures, tables
from ecg2ecg.report.sweep.files import as_files, replace_files
from ecg2ecg.report.sweep.heat_maps import heat_maps
from ecg2ecg.report.sweep.method import method_paragraph
from ecg2ecg.report.sweep.tables import Table
from ecg2ecg.study.analysis.labels import cohort_size, counted
from ecg2ecg.study.analysis.metric import followed_metric
from ecg2ecg.study.results import left_out, read_results
from ecg2ecg.study.summary import Summary, summarize

_SHOWN = 15  # lines of a list in the terminal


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
    warnings = rows[rows.warnings != ""][["recording", "warnings"]].drop_duplicates()
    overall = {"problems": tables.problem_table(rows), "warnings": tables.of_words(warnings)}
    files, sections = as_files(overall), []
    for number, summary in enumerate(summaries, start=1):
        parts, method = _parts(summary, folder), method_paragraph(summary)
        files |= as_files(parts | {"method": method}, suffix=str(number) if number > 1 else "")
        # The page shows apart the comparisons that were asked beforehand, and those that the ranking chose.
        for name, is_asked in {"chief_comparisons": True, "runners_up": False}.items():
            own = [one for one in summary.comparisons if (one.selection == 1) == is_asked]
            parts[name] = tables.comparison_table(own, summary.label)
        sections.append((summary, _heading(summary), _answer(summary), method, parts))
    tally = " ".join([_tally(rows), earlier_fits_note(left_out(folder, rows), "STUDY")])
    write_page(folder / "report.html", "sweep.html", ["sweep.js"], sections=sections, tally=tally, **overall)
    replace_files(folder, files)
    return summaries


def earlier_fits_note(count: int, folder: str) -> str:
    """Say that so many of the folder's finished fits are left out, if any, and how to get them."""
    if not count:
        return ""
    return (
        f"This leaves out {counted(count, 'finished fit')} of earlier commands, as do results.csv and "
        f"best.yaml. To include them, run: ecg2ecg report {folder} --all --out DIR"
    )


def sweep_text(rows: pd.DataFrame, summaries: list[Summary] | None = None) -> str:
    """Return the summary for the terminal. It names configurations by their settings, as they are typed."""
    blocks = []
    for summary in summaries or summarize(rows):
        blocks += [_heading(summary), f"Best on validation: {summary.best}\n{_answer(summary)}"]
        # With several models, the comparisons of single configurations are left to the page.
        chief = [one for one in summary.comparisons if one.selection == 1] or summary.comparisons[:3]
        shown = (
            tables.importance_table(summary),
            tables.ranking_table(summary),
            tables.unseen_table(summary),
            tables.comparison_table(chief),
        )
        blocks += [*map(_aligned, shown), "\n".join(summary.notes)]
    problems = [
        f"{name}: {status}: {cause}" for name, status, _, cause in tables.problem_table(rows).shown.values
    ]
    blocks.append("\n".join([_tally(rows), *_shortened(problems)]))
    return "\n\n".join(filter(None, blocks))


def _parts(summary: Summary, folder: Path) -> dict[str, Table | Figure | None]:
    """Return the summary's tables and figures, by the names of their files."""
    names = figures.leading_configurations(summary)
    leading = pd.concat(summary.ranked[summary.ranked.configuration == name] for name in names)
    leading = figures.with_details(leading, folder)
    return {
        "comparisons": tables.comparison_table(summary.comparisons, summary.label),
        "ranking": tables.ranking_table(summary),
        "clinical": tables.clinical_table(summary),
        "unseen": tables.unseen_table(summary),
        "importance": tables.importance_table(summary),
        "subsets": tables.subset_table(summary),
        "recordings": tables.recording_table(summary),
        "copies": tables.of_words(summary.copies),
        "waveforms": figures.waveforms(summary, figures.median_fits(summary, leading)),
        "patients": figures.by_patient(summary),
        "leads": figures.by_lead(summary, leading),
        "trials": figures.by_trial(summary.trials, summary.metric),
        "settings": figures.by_key(summary.trials, summary.metric),
        "sizes": heat_maps(summary),
        "gamma": figures.by_size(summary),
        "electrodes": figures.by_electrode_count(summary),
        "influence": figures.influence_map(summary, folder),
        "fit_time": figures.by_fit_time(summary),
    }


def _answer(summary: Summary) -> str:
    """Return the best configuration's test score, and which way is better."""
    metric = summary.metric
    (score,) = tables.score_texts(summary.ranking[metric.name].iloc[:1], metric.name)
    if metric.name in ("correlation", "validation"):
        return f"{metric.label}: {score}."
    way = {1: " (higher is better)", -1: " (lower is better)", 0: ""}[metric.sign]
    return f"{metric.label} on the test signal: {score}{way}. It was chosen by its {metric.chooser_label}."


def _heading(summary: Summary) -> str:
    return f"{summary.title}: {cohort_size(summary.rows)}"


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
    shown = table.shown
    if "Configuration" in shown:
        shown = shown.assign(Configuration=table.values.configuration)
    rows = [list(shown.columns), *shown.values]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if heading in table.text else str.rjust for heading in table.shown]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([lines[0], *_shortened(lines[1:])])
