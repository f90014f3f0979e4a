"""`ecg2ecg sweep`"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ecg2ecg.cli.commands.fit import model_to_go_on_from
from ecg2ecg.cli.options import (
    Cfg,
    ConfigDir,
    Info,
    Names,
    Rate,
    Trust,
    Unit,
    channel_names,
    paths_and_settings,
)
from ecg2ecg.errors import InputError


def sweep(
    arguments: Annotated[
        list[str] | None,
        Argument(
            metavar="[RECORDING_OR_FOLDER]... [KEY=A,B]...",
            help="Files, folders or a manifest; then settings such as model=wiener_indirect,tdnn_indirect "
            "model.k=2,4 data=iafdb electrodes=subsets hydra/launcher=joblib. See docs/sweeps.md.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for results.csv and report.html. Required.")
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
    names: Names = None,
    search: Annotated[
        int | None, Option(metavar="N", help="Try N configurations that Optuna proposes, not the whole grid.")
    ] = None,
    keep_models: Annotated[
        bool, Option("--keep-models", help="Keep each fit's model, in DIR/models.")
    ] = False,
    init: Annotated[
        Path | None, Option(metavar="MODEL", help="Every fit of that model goes on from its weights.")
    ] = None,
    trust: Trust = None,
    config_dir: ConfigDir = None,
    cfg: Cfg = None,
    info: Info = None,
) -> None:
    """Fit and score each configuration on each recording, and compare them.

    Run it again to do only what is missing. The exit status is 1 if some rows failed.
    """
    paths, overrides = paths_and_settings(arguments)
    first = model_to_go_on_from(init, trust, overrides)

    from ecg2ecg.settings.command import Command
    from ecg2ecg.study.space.grid import Grid

    def configurations() -> Iterator[dict]:
        """Yield the settings of each configuration, or of a search's corners."""
        grid = Grid(overrides, config_dir, own_paths=bool(paths), init=first)
        if search is None:
            found = grid.configurations()
        else:
            from ecg2ecg.study.running.search import Search

            found = Search(grid, search).corners
            if cfg:
                print("# The search lies between these.")
        yield from (one.resolved if cfg == "stored" else grid.settable(one) for one in found)

    call = Command("sweep", overrides, config_dir)
    if cfg or info:
        call.show(cfg, info, configurations())
        return
    out = call.folder(out, configurations())
    input_names, target_names, file_names = (channel_names(text, None) for text in (inputs, targets, names))

    from ecg2ecg.report.sweep import earlier_fits_note, sweep_text, write_sweep_report
    from ecg2ecg.settings.run_file import Choices
    from ecg2ecg.study.analysis.labels import typed_command
    from ecg2ecg.study.best import write_best
    from ecg2ecg.study.results import current_file, left_out
    from ecg2ecg.study.sweep import run_sweep

    table = run_sweep(
        paths,
        out,
        overrides,
        inputs=input_names,
        targets=target_names,
        rate=rate,
        unit=unit,
        names=file_names,
        config_dir=config_dir,
        search=search,
        keep_models=keep_models,
        init=first,
        progress=lambda line: print(line, file=sys.stderr),
        bar=sys.stderr.isatty(),
    )
    if not (table.status == "ok").any():
        if not (out / "report.html").exists():
            write_sweep_report(out)
        raise InputError(f"No fit succeeded. {table.recording[0]}: {table.cause[0]}")
    summaries = write_sweep_report(out, table)
    print(f"{sweep_text(table, summaries)}\nWrote {current_file(out)} and {out / 'report.html'}")
    if note := earlier_fits_note(left_out(out, table), typed_command([str(out)])):
        print(note)
    for number, summary in enumerate(summaries, start=1):
        criterion = "" if summary.metric.chooser == "validation" else f", the best by {summary.metric.name}"
        best = summary.rows_of(summary.best).model.iloc[0]
        goes_on = bool(first and first.name == best)
        flags = Choices(input_names, target_names, rate=rate, unit=unit, names=file_names, init=goes_on)
        path = write_best(summary, out, number, flags)
        command = ["ecg2ecg", "fit", "RECORDING", "--config", str(path), "--out", "run"]
        command += ["--init", str(init), *(["--trust", best] if "." in best else [])] if goes_on else []
        print(f"\nFor a model of {summary.best}{criterion}:")
        print(typed_command(command))
    if (table.status == "failed").any():
        raise Exit(1)
