"""`ecg2ecg demo`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.display import print_scores, print_verdict, progress_bar

_INPUTS = ("BIPOA", "BIPOVD")
_RIVALS = (["model=wiener_indirect"], ["model=tdnn_indirect"], ["model=tcn", "model.steps=250"])


def demo(out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("demo")) -> None:
    """Compare linear and nonlinear models on a simulated patient."""
    print(f"The patient is simulated. Fitting on 30 s of {' and '.join(_INPUTS)}, and scoring 19 s more.")

    from ecg2ecg.atomic import staged_folder
    from ecg2ecg.evaluation.metrics import METRICS
    from ecg2ecg.evaluation.results import fit_metrics, save_results
    from ecg2ecg.evaluation.scores import evaluate
    from ecg2ecg.io import write
    from ecg2ecg.report.patient import write_report
    from ecg2ecg.settings import compose_settings
    from ecg2ecg.simulation import simulate
    from ecg2ecg.training.fitting import fit_model

    patient, rivals = simulate("premature", duration=50), []
    with staged_folder(out) as stage:
        for settings in _RIVALS:
            recipe = compose_settings(settings)
            with progress_bar(recipe.model.name.rjust(15)) as progress:
                model, held_out, device = fit_model(
                    patient.crop(stop=30), recipe, inputs=_INPUTS, progress=progress
                )
            scores = evaluate(model, patient.crop(start=31))
            family = model.synthesizer.pipeline.method.family
            rivals.append(
                {"name": model.name, "family": family} | {key: getattr(scores, key) for key in METRICS}
            )
        metrics = fit_metrics(model, held_out, scores) | {"device": device, "rivals": rivals}
        model.save(stage)
        write(patient, stage / "simulated.hea")
        save_results(stage, metrics, scores)
        write_report(stage)
    print()
    print_scores("model", {f"{rival['name']} ({rival['family']})": rival for rival in rivals})
    print()
    print_verdict(metrics)
    print("Simulated figures test the code, and support no claim about patients.")
    print(f"Open {out / 'report.html'} to see measured against synthesized leads.")
