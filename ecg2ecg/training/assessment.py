"""From trained networks to a Model: score them on held-back signal, and calibrate the band and the flags."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.comparison import Comparison, scored_leads
from ecg2ecg.evaluation.metrics import mean, metrics, moments
from ecg2ecg.evaluation.scores import Scores, score
from ecg2ecg.methods.method import Examples
from ecg2ecg.model.file import Assessment
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.training.data import PatientData
from ecg2ecg.trust.verdict import evidence, judge


class Trained(NamedTuple):
    """`judged` is the pipeline itself if that is an ensemble, and else its twin."""

    pipeline: Pipeline
    judged: Pipeline
    held_back: Tensor  # (members, samples): what each member of `judged` did not learn


class Fit(NamedTuple):
    """A model, and its scores on signal that it held back: None if the ECG was recorded apart."""

    model: Model
    held_out: Scores | None


@torch.no_grad()
def assess(trained: Trained, examples: Examples, data: PatientData) -> Fit:
    pipeline, held_out, spans = trained.pipeline, None, data.spans
    synthesizer, members = Synthesizer(pipeline).eval(), _members(pipeline, examples)
    if examples.simultaneous:
        judged = members if trained.judged is pipeline else _members(trained.judged, examples)
        held = trained.held_back.any(dim=0)
        unseen = torch.where(held, (judged * trained.held_back[:, None]).sum(dim=0), members.mean(dim=0))
        comparison = _calibrate(synthesizer, examples, data, unseen, held)
        held_out = score([comparison])
        spans = [
            replace(span, correlation=_correlation(comparison, (examples.part == part).numpy()))
            for part, span in enumerate(spans)
        ]
    else:
        synthesizer.monitor.fit(data.egm, examples.inputs.features, members.mean(dim=0), examples.usable)
    if caveat := pipeline.method.caveat():
        warn(caveat)
    beats, correlation = len(data.beat_times), held_out.correlation if held_out else None
    assessment = Assessment(
        correlation,
        *judge(correlation, beats, len(held_out.beats) if held_out else 0),
        evidence(data.inputs, data.egm.simulated),
        spans[0].start,
        spans[0].stop,
        data.egm.rate,
        beats,
        spans[0].fingerprint,
        recordings=tuple(spans) if len(spans) > 1 else (),
    )
    return Fit(Model(synthesizer, assessment), held_out)


def _members(pipeline: Pipeline, examples: Examples) -> Tensor:
    """`(members, leads, samples)` at 128 Hz."""
    members = torch.stack([pipeline.on_grid(member) for member in pipeline(examples.inputs)])
    if not members.isfinite().all():
        raise InputError("The training diverged. Lower model.learning_rate, or check the recording's unit.")
    return members


def _calibrate(
    synthesizer: Synthesizer, examples: Examples, data: PatientData, unseen: Tensor, held: Tensor
) -> Comparison:
    """Where `held`, `unseen` comes from networks that did not learn it."""
    synthesizer.band.fit(unseen, torch.where(held, examples.ecg, torch.nan))
    found = synthesizer.monitor.fit(data.egm, examples.inputs.features, unseen, examples.usable)
    leads = scored_leads(data.inputs, data.targets)
    rows = [data.targets.index(lead) for lead in leads]
    return Comparison(
        data.reference.select(leads),
        torch.where(held, unseen, torch.nan)[rows].double().numpy(),
        synthesizer.band(unseen)[rows].numpy(),
        found,
        data.egm,
        examples.start + int(held.nonzero()[0]) / RATE,
        data.egm.stop,
    )


def _correlation(comparison: Comparison, inside: np.ndarray) -> float | None:
    sums = moments(comparison.measured.signals[:, inside], comparison.synthesized[:, inside])
    return mean(metrics(sums)[0])
