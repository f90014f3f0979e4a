"""How a study runs its sweeps and publishes its tables. Its command line may add Hydra overrides."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from filelock import FileLock
from matplotlib.figure import Figure

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.report.page import number
from ecg2ecg.report.sweep import write_sweep_report
from ecg2ecg.report.sweep.tables import comparison_table
from ecg2ecg.study.analysis.comparisons import Comparison, corrected
from ecg2ecg.study.analysis.fits import finished_fits
from ecg2ecg.study.analysis.pairing import pair
from ecg2ecg.study.summary import Summary
from ecg2ecg.study.sweep import run_sweep
from experiments.versions import last_commit, unchanged_since

COMMIT = last_commit()  # Taken at the start, since a commit may be made while a script runs.


def sweep(out: Path, *overrides: str, paths: Sequence[Path] = (), **options: object) -> pd.DataFrame:
    """Return the rows of one sweep. Their column `file` is the path of each fit's full scores."""
    table = run_sweep(
        paths,
        out,
        [*overrides, *sys.argv[1:]],
        progress=lambda line: print(line, file=sys.stderr),
        **options,
    )
    write_sweep_report(out)
    return table.assign(file=[out / "jobs" / f"{job}.json" for job in table.job])


def markdown(table: pd.DataFrame, digits: int = 2) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).values]
    cells = [[number(cell, digits) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def with_mean(by_record: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as the column `record`, and a last row of the means."""
    return pd.concat([by_record, by_record.agg(["mean"])]).reset_index(names="record")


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


def publish(
    script: Path | str, rows: pd.DataFrame, blocks: Sequence[str], figure: Figure | None = None
) -> None:
    """Write a study's tables and figure, as `rewrite` does. Rows that did not finish are named."""
    lost = rows[rows.status != "ok"].groupby(["recording", "cause"]).size()
    tally = [f"{(rows.status == 'ok').sum()} of {len(rows)} rows finished."]
    tally += [f"- {name}, {count} rows: {cause}" for (name, cause), count in lost.items()]
    picture = [f"![The study's figure]({_figure_of(Path(script)).name})"] if figure else []
    rewrite(script, [*blocks, *picture, "\n".join(tally)], figure)


def rewrite(script: Path | str, blocks: Sequence[str], figure: Figure | None = None) -> None:
    """Replace the script's marked part of the results.md beside it, and its figure.

    A folder stands for its run.py. The part ends with the commit that ran.
    """
    script = Path(script, "run.py") if Path(script).is_dir() else Path(script)
    page = script.with_name("results.md")
    start, end = f"<!-- {script.name} writes from here -->", "<!-- to here -->"
    if figure:
        with staged_file(_figure_of(script)) as staged:
            figure.savefig(staged, dpi=100)
    # Another script may be writing its own part of this page.
    with FileLock(script.with_name(".results.lock")), staged_file(page) as staged:
        before, rest = page.read_text(encoding="utf-8").split(start)
        parts = [before + start, *blocks, f"Run on {_code_of(script)}.", end + rest.partition(end)[2]]
        staged.write_text("\n\n".join(parts), encoding="utf-8")


def _figure_of(script: Path) -> Path:
    return script.with_name("figure.png") if script.name == "run.py" else script.with_suffix(".png")


def _code_of(script: Path) -> str:
    """Return the commit that ran, and any difference from it. Outside a git checkout, it is the version."""
    if not COMMIT:
        return f"version {__version__}"
    differences = [] if unchanged_since(COMMIT, script) else ["changes to its code"]
    differences += [f"`{word}`" for word in sys.argv[1:] if not word.startswith("hydra")]
    return f"commit {COMMIT}" + (f", with {' and '.join(differences)}" if differences else "")
