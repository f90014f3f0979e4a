"""`ecg2ecg.fit`: one fit from Python, configured as the command line would."""

from collections.abc import Sequence
from typing import Any, Literal

from ecg2ecg.dsp.quality import default_targets
from ecg2ecg.errors import InputError, check_type
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.leads import LEADS
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording
from ecg2ecg.simulation import simulate
from ecg2ecg.training.config import compose_config, recipe_from
from ecg2ecg.training.fitting import fit_model
from ecg2ecg.training.recipe import Recipe


def fit(
    recording: Recording,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    *,
    model: str = "tcn",
    frontend: str | None = None,
    bandwidth_hz: float | None = None,
    trainer: str = "auto",
    seed: int = 0,
    ecg: Recording | Literal["generic"] | None = None,
    **options: Any,
) -> Model:
    """Learn one patient's map from the `inputs` to the `targets`.

    Args:
        inputs: By default, the usable intracardiac channels.
        targets: By default, the surface leads that are not inputs.
        frontend: `lowpass` or `wideband`. By default, the model's own.
        bandwidth_hz: Lower it to use the model on recordings at a lower rate.
        ecg: For `event_nlms`, an ECG that was recorded at another time, or `"generic"`.
        options: The model's keys, such as `k=8` or `hidden=20`.
    """
    check_type(recording, Recording, "ecg2ecg.read(path)")
    chosen = {"model": model, "frontend": frontend, "frontend.bandwidth_hz": bandwidth_hz, "trainer": trainer}
    overrides = [f"{key}={value}" for key, value in chosen.items() if value is not None] + [f"seed={seed}"]
    overrides += [f"model.{key}={'null' if value is None else value}" for key, value in options.items()]
    recipe = recipe_from(compose_config(overrides))
    apart = generic_ecg() if isinstance(ecg, str) and ecg == "generic" else ecg
    if not isinstance(apart, Recording | None):
        raise InputError(f'ecg must be a Recording or "generic", not {ecg!r}. Use ecg2ecg.read(path).')
    return fit_model(recording, recipe, inputs=inputs, targets=targets, ecg=apart).model


def generic_ecg() -> Recording:
    """The 12 leads of the simulated patient in sinus rhythm."""
    return simulate("sinus", duration=12).select(LEADS)


def split_recording(
    recording: Recording, split: Split, recipe: Recipe, targets: Sequence[str] | None
) -> tuple[Recording, Recording]:
    """The span to fit and the span to score. Beats are counted on the targets, or on all surface leads."""
    return split.apply(recording, list(targets or default_targets(recording, [])), recipe.receptive_s())
