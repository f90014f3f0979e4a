"""One whole fit: choose channels, train, score on held-back signal, and calibrate the band and the flags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.comparison import Comparison, scored_leads, surface_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.evaluation.scores import Scores, score
from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.methods import method_type
from ecg2ecg.methods.method import Examples
from ecg2ecg.model.file import Assessment, fingerprint
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Blueprint, Pipeline
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Recording, Source, sample_span
from ecg2ecg.training.channels import choose_inputs, choose_targets, limb_map
from ecg2ecg.training.data import excerpt, make_examples
from ecg2ecg.training.recipe import Recipe
from ecg2ecg.training.trainer import Progress, train
from ecg2ecg.trust.verdict import MIN_BEATS, evidence, judge

MIN_TRAINING_S = 2.0
_TRIAL_SHARE = 0.7


class Fit(NamedTuple):
    """A model, and its scores on signal that it held back: None if the ECG was recorded apart."""

    model: Model
    held_out: Scores | None


def fit_model(
    source: Source,
    recipe: Recipe,
    *,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    ecg: Recording | None = None,
    start: float | None = None,
    stop: float | None = None,
    logs: Path | None = None,
    progress: Progress = lambda share: None,
) -> Fit:
    """Fit on the span from `start` to `stop`. `ecg` holds targets that were not recorded with the inputs."""
    first, last = sample_span(source, start, stop)
    recording = excerpt(source, first, last)
    if recording.duration < MIN_TRAINING_S:
        raise InputError(
            f"{recording.duration:.2g} s is too short to fit on. "
            f"Choose a span of at least {MIN_TRAINING_S:g} s, and better 20 beats."
        )
    if ecg is not None and method_type(recipe.model.method).needs_simultaneous_ecg:
        raise InputError(f"model={recipe.model.name} needs a simultaneous ECG. Use model=event_nlms.")
    inputs = choose_inputs(recording, inputs)
    egm, surface = recording.select(inputs), choose_targets(ecg or recording, targets, [] if ecg else inputs)
    blueprint = recipe.blueprint(inputs, list(surface.names), recording.rate)
    beat_times = None if ecg else _beat_times(surface, egm)
    job = _Job(recipe, blueprint, egm, surface, beat_times)

    # The seed is the fit's own: the caller's random numbers neither change it nor are changed by it.
    with torch.random.fork_rng():
        torch.manual_seed(recipe.seed)
        synthesizer, held_out = job.run(logs, progress)
    beats = 0 if beat_times is None else len(beat_times)
    correlation = held_out.correlation if held_out else None
    assessment = Assessment(
        correlation,
        *judge(correlation, beats, len(held_out.beats) if held_out else 0),
        evidence(inputs, recording.simulated),
        recording.start,
        source.start + last / source.rate,
        recording.rate,
        beats,
        fingerprint(source, inputs, recording.start),
    )
    return Fit(Model(synthesizer, assessment), held_out)


def _beat_times(surface: Recording, egm: Recording) -> np.ndarray:
    scored_leads(egm.names, surface.names)
    measured = reference(surface)
    beats = surface_beats(measured, egm)
    missing = mask_on_grid(np.isnan(egm.signals).any(axis=0), egm) | np.isnan(measured.signals).any(axis=0)
    times = measured.time[beats[~missing[beats]]]
    if len(times) < MIN_BEATS:
        warn(
            f"The span is short: {len(times)} usable beats in {surface.duration:.1f} s. "
            "The model and its score will be rough; 20 beats or more are better."
        )
    return times


@dataclass(frozen=True)
class _Job:
    recipe: Recipe
    blueprint: Blueprint
    egm: Recording
    surface: Recording
    beat_times: np.ndarray | None

    def run(self, logs: Path | None, progress: Progress) -> tuple[Synthesizer, Scores | None]:
        pipeline, examples = self._set_up()
        blocks = pipeline.method.held_out_blocks(examples)
        share = 0.6 if blocks is None and examples.simultaneous else 1.0
        train(pipeline, examples, self.recipe.trainer.accelerator, logs, lambda done: progress(share * done))
        synthesizer = Synthesizer(pipeline).eval()
        with torch.no_grad():
            members = pipeline(examples.inputs)
        fitted = pipeline.on_grid(members.mean(dim=0))
        if not fitted.isfinite().all():
            raise InputError(
                "The training diverged. Lower model.learning_rate, or check the recording's unit."
            )
        if not examples.simultaneous:
            synthesizer.monitor.fit(self.egm, examples.inputs.features, fitted, examples.usable)
            return synthesizer, None
        if blocks is None:
            unseen, begin = self._trial(fitted, examples, lambda done: progress(share + (1 - share) * done))
        else:
            unseen, begin = (members * blocks[:, None]).sum(dim=0), 0
        return synthesizer, self._calibrate(synthesizer, examples, unseen, begin)

    def _set_up(self) -> tuple[Pipeline, Examples]:
        pipeline = Pipeline(self.blueprint)
        pipeline.limb_map.copy_(torch.from_numpy(limb_map(self.surface)))
        return pipeline, make_examples(pipeline, self.egm, self.surface, self.beat_times)

    def _trial(self, fitted: Tensor, examples: Examples, progress: Progress) -> tuple[Tensor, int]:
        """Fit a twin on the early part. Return `fitted` with the twin's late part, and where that begins."""
        usable = examples.usable.nonzero()[:, 0]
        cut = int(_TRIAL_SHARE * len(usable))
        gap = min(round(self.recipe.receptive_s() * RATE), len(usable) // 12)
        stop, start = (examples.start + int(usable[index]) / RATE for index in (cut, cut + gap))
        early = replace(self, egm=self.egm.crop(stop=stop), surface=self.surface.crop(stop=stop))
        pipeline, early_examples = early._set_up()
        train(pipeline, early_examples, self.recipe.trainer.accelerator, None, progress)
        late = self.egm.crop(start=start)
        begin = grid_span(late)[0] - grid_span(self.egm)[0]
        with torch.no_grad():
            unseen = pipeline.on_grid(pipeline(pipeline.read(late)).mean(dim=0))
        return torch.cat([fitted[:, :begin], unseen], dim=1)[:, : fitted.shape[1]], begin

    def _calibrate(self, synthesizer: Synthesizer, examples: Examples, unseen: Tensor, begin: int) -> Scores:
        """From sample `begin` on, `unseen` comes from networks that did not learn it."""
        held_back = torch.where(examples.usable, examples.ecg, torch.nan)
        synthesizer.band.fit(unseen[:, begin:], held_back[:, begin:])
        found = synthesizer.monitor.fit(self.egm, examples.inputs.features, unseen, examples.usable)
        leads = scored_leads(self.blueprint.inputs, self.blueprint.targets)
        rows = [self.blueprint.targets.index(lead) for lead in leads]
        comparison = Comparison(
            reference(self.surface.select(leads)),
            torch.where(examples.usable, unseen, torch.nan)[rows].double().numpy(),
            synthesizer.band(unseen)[rows].numpy(),
            found,
            self.egm,
            examples.start + begin / RATE,
            self.egm.stop,
        )
        return score([comparison])
