"""`ecg2ecg report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ecg2ecg.errors import InputError


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="What fit, evaluate --out, demo or sweep wrote.")],
) -> None:
    """Draw report.html again from the results in a folder."""
    from ecg2ecg.atomic import check_side_file

    check_side_file(folder / "report.html", "ecg2ecg</title>")
    if (folder / "results.csv").is_file():
        from ecg2ecg.report.sweep import write_sweep_report

        write_sweep_report(folder)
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
