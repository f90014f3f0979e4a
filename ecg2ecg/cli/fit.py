"""`ecg2ecg fit`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ecg2ecg.cli.display import print_scores, print_verdict, progress_bar
from ecg2ecg.cli.options import Rate, RecordingPath, Start, Stop, Unit, channel_names
from ecg2ecg.errors import InputError, warn

if TYPE_CHECKING:
    from ecg2ecg.recording import Recording

_LOGS = "tensorboard"
_SHORTFALL = 0.06  # of correlation


def fit(
    path: RecordingPath,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the model, its scores and its report.")],
    settings: Annotated[
        list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Such as model=tdnn_indirect model.k=8.")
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
    rate: Rate = None,
    unit: Unit = None,
) -> None:
    """Learn one patient's map from electrograms to the ECG, and say how far to trust it."""
    from ecg2ecg.io import open_recording
    from ecg2ecg.recording import sample_span

    source = open_recording(path, rate=rate, unit=unit)
    first, last = sample_span(source, start, stop)
    input_names, target_names = channel_names(inputs, source), channel_names(targets, None if ecg else source)

    from omegaconf import OmegaConf

    from ecg2ecg.atomic import staged_folder
    from ecg2ecg.evaluation.results import fit_metrics, save_results
    from ecg2ecg.evaluation.scores import evaluate
    from ecg2ecg.report.patient import write_report
    from ecg2ecg.training.config import compose_config, recipe_from, split_from
    from ecg2ecg.training.fitting import fit_model
    from ecg2ecg.training.single import generic_ecg, split_recording

    config = compose_config(settings or [])
    recipe, split = recipe_from(config), split_from(config)
    if ecg and split:
        raise InputError("A split is scored against a simultaneous ECG. Leave out split= or --ecg.")
    apart = None if ecg is None else generic_ecg() if ecg == "generic" else _read_apart(ecg, rate, unit)
    later = None
    if split:
        source, later = split_recording(source.take(first, last), split, recipe, target_names)
    old_logs = list((out / _LOGS).glob("events.out.tfevents.*"))
    with staged_folder(out) as stage:
        with progress_bar("Fitting") as progress:
            model, held_out = fit_model(
                source,
                recipe,
                inputs=input_names,
                targets=target_names,
                ecg=apart,
                start=start,
                stop=stop,
                logs=stage / _LOGS,
                progress=progress,
            )
        tested = evaluate(model, later) if later else None
        if tested and held_out and tested.correlation < held_out.correlation - _SHORTFALL:
            warn(f"The later span scores only {tested.correlation:.2f}, so the verdict does not hold for it.")
        metrics = fit_metrics(model, held_out, tested)
        model.save(stage)
        save_results(stage, metrics, tested or held_out)
        (stage / "config.yaml").write_text(OmegaConf.to_yaml(config))
        write_report(stage)
    for log in old_logs:
        log.unlink(missing_ok=True)
    _print_summary(metrics, chosen=inputs is None)
    print(f"Wrote {out / 'model.safetensors'} and {out / 'report.html'}")


def _read_apart(path: str, rate: float | None, unit: str | None) -> "Recording":
    """The ECG may have a rate and a unit of its own. The options count only if it needs them."""
    from ecg2ecg.io import read

    try:
        return read(path)
    except InputError:
        return read(path, rate=rate, unit=unit)


def _print_summary(metrics: dict[str, Any], *, chosen: bool) -> None:
    model, scores = metrics["model"], metrics["scores"]
    print(f"Model:   {model['name']}, fitted on {model['start']:g} to {model['stop']:g} s")
    print(f"Inputs:  {', '.join(model['inputs'])}" + " (chosen by default; --inputs names others)" * chosen)
    print(f"Targets: {', '.join(model['targets'])}\n")
    if scores:
        print(f"Scores on {metrics['scored_on']}:")
        print_scores("lead", scores["leads"] | {"mean": scores})
        print()
    if metrics["correlation"] is not None:
        print(f"Expected correlation on unseen signal: {metrics['correlation']:.3f}")
    print_verdict(metrics)
