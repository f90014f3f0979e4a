"""Each kind of model on the Leipzig Heart Center database."""

from pathlib import Path

from ecg2ecg.report.sweep.figures import by_fit_time
from ecg2ecg.report.sweep.tables import comparison_table, ranking_table
from ecg2ecg.study.summary import summarize
from experiments.studies import markdown, publish, sweep


def main(folder: Path) -> None:
    rows = sweep(folder / "runs", "experiment=leipzig")
    (summary,) = summarize(rows)
    heading = " ".join([f"**{summary.title}**, {summary.rows.patient.nunique()} patients.", *summary.notes])
    tables = ranking_table(summary), comparison_table(summary.comparisons, summary.label)
    blocks = [heading, *(markdown(table.shown) for table in tables)]
    publish(folder / "run.py", rows, blocks, by_fit_time(summary))


if __name__ == "__main__":
    main(Path(__file__).parent)
