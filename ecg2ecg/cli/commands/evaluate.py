"""`ecg2ecg evaluate`"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ecg2ecg.cli.display import print_details, print_scores, print_verdict, progress_bar
from ecg2ecg.cli.options import (
    Inputs,
    Invert,
    Json,
    ModelPath,
    Names,
    Rate,
    RecordingPath,
    Start,
    Stop,
    Trust,
    Unit,
    channel_names,
)

if TYPE_CHECKING:
    from ecg2ecg.recording import Source
    from ecg2ecg.trust.wiring import Rewired


def evaluate(
    model_path: ModelPath,
    path: RecordingPath,
    start: Start = None,
    stop: Stop = None,
    as_json: Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write metrics.json and a report here.")
    ] = None,
    inputs: Inputs = None,
    invert: Invert = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
    trust: Trust = None,
) -> None:
    """Score a model against the ECG that a recording holds, or each recording of a folder."""
    from ecg2ecg.atomic import staged_folder
    from ecg2ecg.evaluation.comparison import ComparedBlock
    from ecg2ecg.evaluation.results import evaluation_metrics, save_results
    from ecg2ecg.evaluation.scores import compare_and_advise, score
    from ecg2ecg.io import check_output_folder, open_recording
    from ecg2ecg.model.model import connect, for_scoring, load
    from ecg2ecg.recording import sample_span

    if out and not path.is_dir():
        check_output_folder(out, "evaluate", reading=[path])
    model = load(model_path, trust=trust or ())

    def wired(source: "Source") -> tuple["Rewired", int, int]:
        rewired = connect(model, source, channel_names(inputs, source), channel_names(invert, source))
        rewired = for_scoring(model, rewired)
        return rewired, *sample_span(rewired, start, stop)

    if path.is_dir():
        from ecg2ecg.cli.evaluate_folder import evaluate_folder
        from ecg2ecg.io.contents import Hints

        hints = Hints(rate, unit, channel_names(names, None))
        evaluate_folder(
            path, hints, lambda one: score(compare_and_advise(model, *wired(one), unit)), out, as_json=as_json
        )
        return
    source, first, last = wired(open_recording(path, rate=rate, unit=unit, names=channel_names(names, None)))

    def blocks() -> Iterator[ComparedBlock]:
        with progress_bar("Scoring") as progress:
            for block in compare_and_advise(model, source, first, last, unit):
                progress((round((block.stop - source.start) * source.rate) - first) / (last - first))
                yield block

    scores = score(blocks())
    metrics = evaluation_metrics(model, scores, source)
    if out:
        from ecg2ecg.report.patient import write_report

        with staged_folder(out) as stage:
            save_results(stage, metrics, scores)
            write_report(stage)
    if as_json:
        print(
            json.dumps({key: metrics[key] for key in ("verdict", "scored_on")} | metrics["scores"], indent=1)
        )
        return
    print(f"{model.name}: {', '.join(model.inputs)} in, {scores.start:g} to {scores.stop:g} s\n")
    print_scores("lead", scores.leads | {"mean": metrics["scores"]})
    print_details(metrics["scores"])
    print_verdict(metrics)
    if out:
        print(f"Wrote {out / 'report.html'}")
