"""How a study runs its sweeps and publishes its tables. Its command line may add Hydra overrides."""

import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_folder
from ecg2ecg.report.page import number
from ecg2ecg.report.sweep import write_sweep_report
from ecg2ecg.report.sweep.tables import comparison_table
from ecg2ecg.study.analysis.comparisons import Comparison, corrected
from ecg2ecg.study.analysis.fits import finished_fits
from ecg2ecg.study.analysis.pairing import pair
from ecg2ecg.study.summary import Summary
from ecg2ecg.study.sweep import run_sweep

_START, _END = "<!-- run.py writes from here -->", "<!-- to here -->"


def sweep(
    out: Path, *overrides: str, paths: Sequence[Path] = (), **channels: list[str] | None
) -> pd.DataFrame:
    """The rows of one sweep. Their column `file` is the path of each fit's full scores."""
    table = run_sweep(
        paths,
        out,
        [*overrides, *sys.argv[1:]],
        progress=lambda line: print(line, file=sys.stderr),
        **channels,
    )
    write_sweep_report(out)
    return table.assign(file=[out / "jobs" / f"{job}.json" for job in table.job])


def markdown(table: pd.DataFrame, digits: int = 2) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).values]
    cells = [[number(cell, digits) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def comparisons(
    sides: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]],
    summary: Summary | None = None,
    shared: Sequence[str] | None = None,
) -> str:
    """Return a table of a study's own paired differences by their titles, with Holm's correction over it.

    A `summary` adds its comparisons between kinds of model. `shared` is that of `paired_difference`.
    """
    own = [
        Comparison(title, pair(finished_fits(first), finished_fits(second), shared=shared))
        for title, (first, second) in sides.items()
    ]
    kinds = [one for one in summary.comparisons if one.question in summary.differences] if summary else []
    return markdown(comparison_table(corrected([*own, *kinds])).shown)


def publish(folder: Path, rows: pd.DataFrame, blocks: Sequence[str], figure: Figure | None) -> None:
    """Write a study's tables and figure. Rows that did not finish are named."""
    lost = rows[rows.status != "ok"].groupby(["recording", "cause"]).size()
    tally = [f"{(rows.status == 'ok').sum()} of {len(rows)} rows finished."]
    tally += [f"- {name}, {count} rows: {cause}" for (name, cause), count in lost.items()]
    picture = ["![The study's figure](figure.png)"] if figure else []
    rewrite(folder, [*blocks, *picture, "\n".join(tally)], figure)


def rewrite(folder: Path, blocks: Sequence[str], figure: Figure | None = None) -> None:
    """Replace the marked part of results.md, and figure.png. The part ends with the commit that ran."""
    before, _, rest = (folder / "results.md").read_text(encoding="utf-8").partition(_START)
    parts = [before + _START, *blocks, f"Run on {_commit()}.", _END + rest.partition(_END)[2]]
    with staged_folder(folder) as stage:
        (stage / "results.md").write_text("\n\n".join(parts), encoding="utf-8")
        if figure:
            figure.savefig(stage / "figure.png", dpi=100)


def _commit() -> str:
    """Return the last commit that changed the package, or its version outside a git checkout."""
    checkout, command = (
        Path(__file__).parents[1],
        ["git", "log", "-1", "--format=%h", "--", "ecg2ecg", "conf"],
    )
    found = subprocess.run(command, cwd=checkout, capture_output=True, text=True).stdout.strip()
    return f"commit {found}" if found else f"version {__version__}"
