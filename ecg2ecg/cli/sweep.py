"""`ecg2ecg sweep`"""

import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ecg2ecg.cli.options import Rate, Unit, channel_names
from ecg2ecg.errors import InputError


def sweep(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for results.csv and report.html.")],
    arguments: Annotated[
        list[str] | None,
        Argument(
            metavar="[RECORDING_OR_FOLDER]... [KEY=A,B]...",
            help="Files, folders or a manifest; then settings such as model=wiener_indirect,tdnn_indirect "
            "model.k=2,4 data=iafdb electrodes=subsets hydra/launcher=joblib. See docs/sweeps.md.",
        ),
    ] = None,
    inputs: Annotated[
        str | None,
        Option(metavar="A,B", help="The electrodes to use. Default: the usable intracardiac ones."),
    ] = None,
    targets: Annotated[
        str | None, Option(metavar="I,II", help="The leads to learn. Default: all that are not inputs.")
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
) -> None:
    """Fit and score each configuration on each recording, and compare them.

    Run it again to do only what is missing. The exit status is 1 if some rows failed.
    """
    overrides = [item for item in arguments or [] if _is_setting(item)]
    paths = [Path(item) for item in arguments or [] if item not in overrides]
    for path in paths:
        if not (path.exists() or Path(f"{path}.hea").exists()):
            raise InputError(
                f"There is no file or folder {path}. Check the path; write a setting as key=a,b."
            )

    from ecg2ecg.report.sweep import sweep_text, write_sweep_report
    from ecg2ecg.study.sweep import run_sweep

    table = run_sweep(
        paths,
        out,
        overrides,
        inputs=channel_names(inputs, None),
        targets=channel_names(targets, None),
        rate=rate,
        unit=unit,
        progress=lambda line: print(line, file=sys.stderr),
    )
    write_sweep_report(out)
    if not (table.status == "ok").any():
        raise InputError(f"No fit succeeded. {table.recording[0]}: {table.cause[0]}")
    print(f"{sweep_text(table)}\nWrote {out / 'results.csv'} and {out / 'report.html'}")
    if (table.status == "failed").any():
        raise Exit(1)


def _is_setting(argument: str) -> bool:
    """A path may hold `=` too."""
    return bool(re.match(r"[+~]*\w[\w./@]*=|~\w[\w./]*$", argument)) and not Path(argument[:200]).exists()
