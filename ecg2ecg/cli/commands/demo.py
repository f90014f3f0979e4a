"""`ecg2ecg demo`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import ecg2ecg
from ecg2ecg.cli.commands.review import print_review
from ecg2ecg.cli.display import print_scores, print_verdict, progress_bar

_INPUTS = ("BIPOA", "BIPOVD")
_RIVALS = (["model=wiener_indirect"], ["model=tdnn_indirect"], ["model=tcn", "model.steps=250"])

_IMPLANT = """\
# How the simulated defibrillator stores its channels.
rate: 256
bits: 10
channels:
  COIL1: {band_hz: [0.5, 100], range_mv: 32, blank_ms: 20}
  COIL2: {band_hz: [0.5, 100], range_mv: 8, blank_ms: 20}
  BIPOVD: {band_hz: [10, 100], range_mv: 32, blank_ms: 20}
"""
_LAB_S, _EPISODE_S, _ONSET_S = 40, 20, 8
# The rhythm of each episode that the device stores after the calibration.
_EPISODES = (
    *("sinus", "as_vp", "sinus", "premature", "sinus", "sinus", "ischaemia_anterior", "sinus"),
    *("as_vp", "loss_of_capture", "sinus", "sinus", "vt_lateral", "sinus", "as_vp", "sinus"),
)


def demo(out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("demo")) -> None:
    """Compare three models on a simulated patient, then review that patient's device episodes."""
    from ecg2ecg.atomic import staged_folder
    from ecg2ecg.io import check_output_folder

    check_output_folder(out, "demo")
    with staged_folder(out) as stage:
        _compare_models(stage)
        _follow_up(stage)
    print("\nSimulated figures test the code, and support no claim about patients.")
    print(f"Open {out / 'review' / 'report.html'} for the episodes,")
    print(f"and {out / 'report.html'} for measured against synthesized leads.")


def _compare_models(folder: Path) -> None:
    print(f"The patient is simulated. Fitting on 30 s of {' and '.join(_INPUTS)}, and scoring 19 s more.")

    from ecg2ecg.evaluation.metrics import METRICS
    from ecg2ecg.evaluation.results import fit_metrics, save_results
    from ecg2ecg.report.patient import write_report
    from ecg2ecg.settings import compose_settings
    from ecg2ecg.training.fitting import fit_model

    patient, rivals = ecg2ecg.simulate("premature", duration=50), []
    for settings in _RIVALS:
        recipe = compose_settings(settings)
        with progress_bar(recipe.model.name.rjust(15)) as progress:
            fit = fit_model(patient.crop(stop=30), recipe, inputs=_INPUTS, progress=progress)
        model = fit.model
        scores = ecg2ecg.evaluate(model, patient.crop(start=31))
        row = {key: getattr(scores, key) for key in METRICS}
        rivals.append({"name": model.name, "family": model.family} | row)
    metrics = fit_metrics(model, fit.held_back_scores(), scores) | {"device": fit.device, "rivals": rivals}
    model.save(folder)
    ecg2ecg.write(patient, folder / "simulated.hea")
    save_results(folder, metrics, scores)
    write_report(folder)
    print()
    print_scores("model", {f"{rival['name']} ({rival['family']})": rival for rival in rivals})
    print()
    print_verdict(metrics)


def _follow_up(folder: Path) -> None:
    """Calibrate on a lab recording, store episodes as the device would, and review them."""
    from ecg2ecg.io import read_implant
    from ecg2ecg.leads import LEADS
    from ecg2ecg.settings import compose_settings
    from ecg2ecg.training.fitting import fit_model

    print(f"\nNow for a follow-up: calibrating on {_LAB_S} s in the lab, for a defibrillator's channels.")
    description = folder / "icd.yaml"
    description.write_text(_IMPLANT, encoding="utf-8")
    inputs = list(read_implant(description).channels)
    lab = ecg2ecg.simulate("paced", duration=_LAB_S).select([*LEADS, *inputs])
    ecg2ecg.write(lab, folder / "lab.hea")
    with progress_bar("calibrating".rjust(15)) as progress:
        settings = compose_settings(["model.steps=300"])
        model = fit_model(lab, settings, inputs=inputs, progress=progress, implant=description).model
    model.save(f"{folder / 'patient'}/")
    episodes = {}
    for rhythm in dict.fromkeys(_EPISODES):
        numbers = [number for number, name in enumerate(_EPISODES, start=1) if name == rhythm]
        onset = 0 if numbers[1:] else _LAB_S + _ONSET_S
        patient = ecg2ecg.simulate(rhythm, duration=_LAB_S + _EPISODE_S * len(numbers), onset=onset)
        stored = ecg2ecg.emulate(patient.select(inputs), description)
        for index, number in enumerate(numbers):
            start, name = _LAB_S + _EPISODE_S * index, f"episodes/episode_{number:02}.hea"
            ecg2ecg.write(_from_zero(stored.crop(start, start + _EPISODE_S)), folder / name)
            episodes[name] = ecg2ecg.read(folder / name)
    result = ecg2ecg.review(model, episodes)
    result.save(folder / "review")
    print_review(result)


def _from_zero(episode: "ecg2ecg.Recording") -> "ecg2ecg.Recording":
    """Return an episode as a device gives it: on a time axis of its own, with markers but no beat labels."""
    from ecg2ecg.recording import MARKER_LABELS, Annotation

    notes = (Annotation(time - episode.start, label) for time, label in episode.annotations)
    return replace(episode, start=0.0, annotations=[note for note in notes if note.label in MARKER_LABELS])
