"""`ecg2ecg report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ecg2ecg.errors import InputError


def report(
    folders: Annotated[
        list[Path],
        Argument(
            metavar="DIR...", help="What fit, evaluate --out, demo or sweep wrote. Sweeps may be several."
        ),
    ],
    every: Annotated[
        bool, Option("--all", help="Take each sweep's finished fits of all commands, not only of the latest.")
    ] = False,
    metric: Annotated[
        str | None,
        Option(metavar="NAME", help="The column of results.csv to rank, test and draw. Default: r."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for the sweeps' report, with its own results.csv.")
    ] = None,
) -> None:
    """Draw report.html again from the results in a folder, or one report of several sweeps."""
    from ecg2ecg.atomic import check_side_file

    folder = out or folders[0]
    check_side_file(folder / "report.html", "ecg2ecg</title>")
    if folders[1:] or every or metric or out or (folder / "results.csv").is_file():
        _report_sweeps(folders, out, every=every, metric=metric)
    elif (folder / "metrics.json").is_file():
        from jinja2 import UndefinedError

        from ecg2ecg.report.patient import write_report

        try:
            write_report(folder)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, UndefinedError) as error:
            raise InputError(
                f"The results in {folder} are incomplete or damaged ({error}). Run fit or evaluate again."
            ) from error
    else:
        problem = "holds neither metrics.json nor results.csv" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {problem}. Give the --out folder of fit, evaluate, demo or sweep.")
    print(f"Wrote {folder / 'report.html'}")


def _report_sweeps(folders: list[Path], out: Path | None, *, every: bool, metric: str | None) -> None:
    from ecg2ecg.report.sweep import earlier_fits_note, sweep_text, write_sweep_report
    from ecg2ecg.study.merging import check_merged_folder, merged_rows, write_merged
    from ecg2ecg.study.results import left_out

    if out and [out.resolve()] == [folder.resolve() for folder in folders]:
        out = None
    if out:
        check_merged_folder(out, folders)
    elif folders[1:]:
        raise InputError("Name a folder for the report of these sweeps, with --out DIR.")
    rows = merged_rows(folders, out, every=every)
    summaries = write_sweep_report(out or folders[0], rows, metric)
    if out:
        write_merged(out, rows, summaries)
    print(sweep_text(rows, summaries))
    if every and not out:
        print("results.csv and best.yaml are still the latest command's. For those of all, add --out DIR.")
    for folder in folders:
        if note := earlier_fits_note(left_out(folder, rows), "STUDY" if out else str(folder)):
            print(f"{folder}: {note}")
