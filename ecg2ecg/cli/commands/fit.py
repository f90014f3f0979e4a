"""`ecg2ecg fit`"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ecg2ecg.cli.display import print_scores, print_table, print_verdict
from ecg2ecg.cli.options import (
    Cfg,
    ConfigDir,
    Info,
    Names,
    Rate,
    Start,
    Stop,
    Trust,
    Unit,
    channel_names,
    paths_and_settings,
)
from ecg2ecg.errors import InputError

if TYPE_CHECKING:
    from ecg2ecg.model.model import Model
    from ecg2ecg.recording import Recording, Source

_MOST_ROWS = 30  # of recordings to print; metrics.json has them all


def fit(
    arguments: Annotated[
        list[str] | None,
        Argument(
            metavar="RECORDING... [KEY=VALUE]...",
            help="One patient's recordings, or a folder; then settings, such as model=tdnn_indirect.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the model, its scores and its report. Required."),
    ] = None,
    inputs: Annotated[
        str | None, Option(metavar="A,B", help="The channels to read. Default: the usable intracardiac ones.")
    ] = None,
    targets: Annotated[
        str | None, Option(metavar="I,II", help="The leads to learn. Default: all that are not inputs.")
    ] = None,
    start: Start = None,
    stop: Stop = None,
    ecg: Annotated[
        str | None,
        Option(
            metavar="FILE|generic", help="For model=event_nlms: an ECG that was not recorded with the inputs."
        ),
    ] = None,
    implant: Annotated[
        Path | None, Option(metavar="FILE", help="Fit for the signal as this device would store it.")
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
    init: Annotated[Path | None, Option(metavar="MODEL", help="Go on from this model's weights.")] = None,
    trust: Trust = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="Repeat a run from its config.yaml.")] = None,
    config_dir: ConfigDir = None,
    cfg: Cfg = None,
    info: Info = None,
) -> None:
    """Learn one patient's map from electrograms to the ECG, and say how far to trust it.

    If it is interrupted, run it again: it goes on from its checkpoint. With -m, it is `ecg2ecg sweep`.
    """
    paths, overrides = paths_and_settings(arguments)
    if not (cfg or info or (paths and (out or overrides))):
        raise InputError("Name a recording and a folder: ecg2ecg fit RECORDING --out DIR.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A recording is named twice, so none of it could be held back. Name each once.")

    from ecg2ecg.io import check_output_folder, read_implant
    from ecg2ecg.settings.run_file import Choices, read_run, run_text

    earlier, choices = read_run(config) if config else (None, Choices())
    apart = ecg if ecg in (None, "generic") else "file"
    hints: dict[str, Any] = {"rate": rate, "unit": unit, "names": channel_names(names, None)}
    choices = choices.overridden(start=start, stop=stop, ecg=apart, init=bool(init), **hints)
    if implant:
        choices.implant = asdict(read_implant(implant))
    hints = {key: getattr(choices, key) for key in hints}
    sources, patients = _open(paths, hints)
    only = next(iter(sources.values())) if len(sources) == 1 else None
    if inputs is not None:
        choices.inputs = channel_names(inputs, only)
    if targets is not None:
        choices.targets = channel_names(targets, None if choices.ecg else only)

    from ecg2ecg.evaluation.splits import Split
    from ecg2ecg.settings import FitSettings
    from ecg2ecg.settings.command import Command
    from ecg2ecg.settings.composing import compose
    from ecg2ecg.settings.model_keys import architecture_of
    from ecg2ecg.training.warm_start import targets_to_keep

    if first := model_to_go_on_from(init, trust, overrides):
        earlier = architecture_of(first) | (earlier or {})
        overrides = [item for item in overrides if item != f"model={first.name}"]
        kept = targets_to_keep(first.targets, *(source.names for source in sources.values()))
        choices = replace(choices, inputs=choices.inputs or [*first.inputs], targets=choices.targets or kept)
    command = Command("fit", overrides, config_dir, earlier)
    settings = FitSettings.from_dict(compose(command.own, config_dir=config_dir, earlier=earlier))
    if settings.split and not isinstance(settings.split, Split):
        raise InputError(
            f"split={settings.split.unit} is for sweeps. Here, leave signal out and `evaluate` on it."
        )
    if cfg == "stored":
        print(run_text(settings.to_stored(), choices), end="")
        return
    if cfg or info:
        command.show(cfg, info, [settings.to_dict()])
        return
    if choices.ecg and settings.split:
        raise InputError("A split is scored against a simultaneous ECG. Leave out split= or --ecg.")

    out = command.folder(out, [settings.to_dict()])
    check_output_folder(out, "fit", reading=paths)

    from ecg2ecg.cli.fit_run import fit_into

    other = _read_apart(ecg, choices.rate, choices.unit) if ecg and apart == "file" else choices.ecg
    done, metrics = fit_into(out, sources, settings, choices, ecg=other, init=first, patients=patients)
    _print_summary(metrics, done.labels, done.model.assessment.patients, chosen=choices.inputs is None)
    print(f"Wrote {out / 'model.safetensors'} and {out / 'report.html'}")


def model_to_go_on_from(init: Path | None, trust: list[str] | None, overrides: list[str]) -> "Model | None":
    """Load the model of `--init`. A class that the command names with model= counts as trusted."""
    if init is None:
        if trust:
            raise InputError(
                "--trust is for the model of --init. To fit your own network, write model=module.Class."
            )
        return None
    from ecg2ecg.model.model import load
    from ecg2ecg.settings.hydra_groups import key_and_text

    named = dict(map(key_and_text, overrides)).get("model", "").split(",")
    return load(init, trust=[*(trust or ()), *named])


def _open(paths: list[Path], hints: dict[str, Any]) -> tuple[dict[str, "Source"], list[str] | None]:
    """Return the recordings by their labels. If a folder is among them, also return each one's patient."""
    from ecg2ecg.io import open_recording

    if not any(path.is_dir() for path in paths):
        return {str(path): open_recording(path, **hints) for path in paths}, None
    from ecg2ecg.io.contents import Hints
    from ecg2ecg.study.cohort import cohort_in

    cohort = cohort_in(paths, Hints(**hints))
    return {entry.name: entry.open() for entry in cohort}, [entry.patient for entry in cohort]


def _read_apart(path: str, rate: float | None, unit: str | None) -> "Recording":
    """Read the ECG of `--ecg`. `--rate` and `--unit` apply to it only if it cannot be read without them."""
    from ecg2ecg.io import read

    try:
        return read(path)
    except InputError:
        return read(path, rate=rate, unit=unit)


def _print_summary(metrics: dict[str, Any], labels: list[str], patients: int, *, chosen: bool) -> None:
    model, scores = metrics["model"], metrics["scores"]
    count = len(metrics["recordings"])
    span = f"{count} recordings" if count > 1 else f"{model['start']:g} to {model['stop']:g} s"
    span += f" of {patients} patients" * (patients > 1)
    print(f"Model:   {model['name']}, fitted on {span}")
    print(f"Inputs:  {', '.join(model['inputs'])}" + " (chosen by default; --inputs names others)" * chosen)
    print(f"Targets: {', '.join(model['targets'])}\n")
    if 1 < count <= _MOST_ROWS:
        rows = []
        for label, own in zip(labels, metrics["recordings"], strict=True):
            held_back = "–" if own["correlation"] is None else f"{own['correlation']:.3f}"
            rows.append([label, f"{own['start']:g} to {own['stop']:g}", held_back])
        print_table(["recording", "fitted (s)", "held-back r"], rows)
        print()
    if scores:
        print(f"Scores on {metrics['scored_on']}:")
        print_scores("lead", scores["leads"] | {"mean": scores})
        print()
    if metrics["correlation"] is not None:
        low, high = model["correlation_range"]
        new = "a new patient" if patients > 1 else "unseen signal"
        holds = "" if patients > 1 else ", while the electrodes stay put"
        print(f"Expected correlation on {new}: {metrics['correlation']:.3f}")
        print(f"It is likely to lie between {low:.3f} and {high:.3f}{holds}.")
    print_verdict(metrics)
