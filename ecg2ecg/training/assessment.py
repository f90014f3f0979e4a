"""From trained networks to a Model: score them on held-back signal, and calibrate its trust there."""

import math
from collections import defaultdict
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cache, partial
from statistics import fmean
from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.correction.far_field import allows_correction, fit_correction, fit_far_field
from ecg2ecg.correction.sensitivity import measure_sight
from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.metrics import mean, metrics, moments
from ecg2ecg.evaluation.scores import Scores, score
from ecg2ecg.methods.method import Examples, Method
from ecg2ecg.model.file import Assessment, FittedSpan
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Pipeline, in_monitor_band
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import find_faults
from ecg2ecg.torch_state import detached_copy, forked, single_precision
from ecg2ecg.training.data import TrainingSignal
from ecg2ecg.training.pending import NO_LIMIT, PendingFit
from ecg2ecg.trust.amplitude import limit, restoring_gain, shrinking_gain
from ecg2ecg.trust.verdict import GOOD, ensemble_correlation, evidence, judge


class AssessedFit(NamedTuple):
    """A model, and what its fit measured.

    Attributes:
        labels: The recordings that it was fitted on. A pool may have left some out.
        held_back: The signal that it held back, beside what it draws there. None for an ECG recorded apart.
        device, logged: Where it was trained, and the last value of all that was logged.
    """

    model: Model
    labels: list[str]
    held_back: ComparedBlock | None
    device: str
    logged: dict[str, float]

    def held_back_scores(self) -> Scores | None:
        return score([self.held_back]) if self.held_back else None


@torch.no_grad()
@single_precision()
@forked(0)  # A network that samples still gives one model for one seed.
def assess(fit: PendingFit, *, with_flags: bool = True) -> AssessedFit:
    """Make a model of the present weights: finish it, calibrate all that judges it, and give it its verdict.

    Without flags, the model draws the same ECG and band, but only finds its beats. That serves to score
    it, and is several times quicker. Such a model is not to be saved.
    """
    data, examples, held_back = fit.data, fit.examples, fit.division.held_back
    pipeline, members, held_out = _draw(fit)
    synthesizer, plain = Synthesizer(pipeline).eval(), fit.settings.preset == "plain"
    gain = 1.0 if plain else _gain(fit, members, held_out)
    # Only now, or the limit would hide how far too tall a method draws.
    pipeline.limit.fill_(NO_LIMIT if plain else limit(data.surface))
    pipeline.gain.fill_(gain)
    spans = [FittedSpan(span.start, span.stop, span.fingerprints[0]) for span in data.learned]
    comparison, correlation, sees, logged = None, None, None, {}
    if data.simultaneous:
        logged = {} if fit.settings.model.solver == "gradient" else _losses(fit, members, held_out)
        drawn = (gain * held_out).clamp(-pipeline.limit, pipeline.limit)
        unseen, comparison, sees = _calibrate(synthesizer, fit, drawn, with_flags=with_flags)
        spans = [
            replace(span, correlation=_expected(fit, unseen, held_back & (examples.part == part)))
            for part, span in enumerate(spans)
        ]
        if data.validation_start is not None:  # No member has learned it, so it can judge the whole model.
            whole = pipeline.in_band(synthesizer.draw_all(examples.inputs).ecg)
            correlation = _expected(fit, whole, held_back.any(dim=0, keepdim=True))
        else:
            correlation = _mean_of_patients(data, spans) if data.pooled else _expected(fit, unseen, held_back)
    else:
        drawn = gain * members
        synthesizer.monitor.fit(data.egm, examples.inputs.features, drawn[0], drawn, examples.usable)
    if data.implant:  # With its own filters, a device may clip every beat where the training clipped a few.
        clipped = find_faults(data.egm, data.beat_times)["saturated"].sum(axis=1, keepdims=True)
        synthesizer.monitor.often_saturated |= torch.from_numpy(clipped > 0.05 * len(data.beat_times))
    if caveat := pipeline.method.caveat():
        warn(caveat)
    beats = int((data.beat_times < (data.validation_start or math.inf)).sum())
    assessment = Assessment(
        correlation,
        *judge(correlation, beats, len(comparison.measured_beats()[0]) if comparison else 0),
        evidence(data.egm),
        spans[0].start,
        spans[0].stop,
        data.egm.rate,
        beats,
        spans[0].fingerprint,
        recordings=tuple(spans) if len(spans) > 1 else (),
        patients=len({*data.patients}) if comparison else 1,
        sees=sees,
        implant=asdict(data.implant) if data.implant else None,
        learned=tuple(dict.fromkeys(fit.learned)),
        hyperparameters=fit.hyperparameters,
        copies=data.copies,
    )
    if data.too_fast and assessment.verdict == "good":
        advice = "The heart is too fast for its beats to be found, so neither flags nor beat counts hold."
        assessment = replace(assessment, verdict="fair", advice=advice)
    model = Model(synthesizer, assessment)
    return AssessedFit(model, data.labels, comparison, fit.device, logged | fit.logged)


@torch.no_grad()
@single_precision()
def losses(fit: PendingFit) -> dict[str, float]:
    """Return `train_loss`, `val_loss` and `val_r` of a method that has no loss of its own."""
    return _losses(fit, *_draw(fit)[1:])


def _draw(fit: PendingFit) -> tuple[Pipeline, Tensor, Tensor]:
    """Return the finished pipeline, its members' ECGs, and the held-out ECG, each `(rows, leads, samples)`.

    The first row of the last has each held-back sample from the network that did not learn it: the twin, or
    a member. An ensemble adds a second row, the mean of its other members.
    """
    pipeline, *twin = map(partial(_finished, fit.pipeline), fit.methods, fit.train_sets)
    members, held_back = _members(pipeline, fit.examples), fit.division.held_back
    judged = _members(twin[0], fit.examples) if twin else members
    unseen = torch.where(held_back.any(dim=0), (judged * held_back[:, None]).sum(dim=0), members.mean(dim=0))
    others = [(members.sum(dim=0) - unseen) / (len(members) - 1)] if len(members) > 1 else []
    return pipeline, members, torch.stack([unseen, *others])


def _finished(pipeline: Pipeline, method: Method, train_set: Examples) -> Pipeline:
    """Return a copy of the pipeline around that method, on the CPU and ready for use. Training may go on."""
    finished = deepcopy(pipeline, {id(pipeline.method): detached_copy(method).cpu().float()})
    finished.eval().zero_grad()
    finished.method.finish(train_set)
    return finished


def _members(pipeline: Pipeline, examples: Examples) -> Tensor:
    """Return `(members, leads, samples)` at the rate of the model's band."""
    members = torch.stack([pipeline.in_band(member) for member in pipeline(examples.inputs)])
    if not members.isfinite().all():
        raise InputError("The training diverged. Lower optimizer.lr, or check the recording's unit.")
    return members


def _losses(fit: PendingFit, members: Tensor, held_out: Tensor) -> dict[str, float]:
    """Return the mean squared errors, in each lead's standard deviations, and the held-back correlation."""
    examples, held_back = fit.examples, fit.division.held_back
    errors = ((torch.stack([members[0], held_out[0]]) - examples.ecg) / examples.lead_scale()).square()
    return {
        "train_loss": float(errors[0][:, fit.train_sets[0].usable].mean()),
        "val_loss": float(errors[1][:, held_back.any(dim=0)].mean()),
        "val_r": _expected(fit, held_out[0], held_back) or 0,
    }


def _gain(fit: PendingFit, members: Tensor, held_out: Tensor) -> float:
    """Return the gain that restores a good model's QRS height, or that shrinks a far too tall ECG."""
    examples, held_back, rows = fit.examples, fit.division.held_back, fit.data.scored_rows
    if not examples.simultaneous:
        measured = torch.from_numpy(fit.data.reference.signals).nan_to_num()
    elif (_expected(fit, held_out[0], held_back) or 0) < GOOD:
        measured = examples.ecg[:, examples.usable]
    else:
        qrs, ensemble = examples.beats[held_back.any(dim=0)[examples.beats]], len(members) > 1
        return restoring_gain(examples.ecg[rows], held_out[0, rows], qrs, examples.rate, ensemble=ensemble)
    return shrinking_gain(members.mean(dim=0)[:, examples.usable], measured)


def _expected(fit: PendingFit, drawn: Tensor, held_back: Tensor) -> float | None:
    """Return the correlation to expect, from each judged network's score on what was held back from it."""
    pair = [ecg[fit.data.scored_rows].double() for ecg in (fit.examples.ecg, drawn)]
    blocks = [mean(metrics(moments(*(ecg[:, block].numpy() for ecg in pair)))[0]) for block in held_back]
    scores = [value for value in blocks if value is not None]
    if not scores:
        return None
    return ensemble_correlation(scores) if len(blocks) > 1 else scores[0]


def _mean_of_patients(data: TrainingSignal, spans: list[FittedSpan]) -> float | None:
    """Return the mean of the held-back patients' own correlations.

    One correlation over all their signal would count the patients with tall waves most.
    """
    scores = defaultdict(list)
    for patient, span in zip(data.patients, spans, strict=True):
        if span.correlation is not None:
            scores[patient].append(span.correlation)
    return fmean(map(fmean, scores.values())) if scores else None


def _calibrate(
    synthesizer: Synthesizer, fit: PendingFit, drawn: Tensor, *, with_flags: bool
) -> tuple[Tensor, ComparedBlock, dict[str, float] | None]:
    """Fit the correction, the band and the flags to `drawn`, which is the held-out ECG of `_draw`.

    Returns:
        The first row of `drawn` once it is corrected; its scored leads beside the measured ones; and
        how much of a change the model sees.
    """
    data, examples, held = fit.data, fit.examples, fit.division.held_back.any(dim=0)
    pipeline, rows, step = synthesizer.pipeline, data.scored_rows, examples.rate // MONITOR.rate
    slow, slow_held = _in_monitor_band(examples, data), held[::step]
    slow_drawn = torch.stack([in_monitor_band(row, examples.rate) for row in drawn])
    # A validation recording sets the correction's thresholds, but does not teach it.
    taught = slow if data.validation_start is None else replace(slow, usable=slow.usable & ~slow_held)
    far_field = cache(partial(fit_far_field, pipeline.frontend, pipeline.method, taught))
    if allows_correction(pipeline.method):
        pipeline.correction = fit_correction(
            far_field(), taught, pipeline.limb_map, slow_drawn[0], slow_held, rows
        )
    slow_final = synthesizer.correct(slow_drawn[0], slow.inputs.features)[0]
    final = drawn[0] + synthesizer.at_band_rate(slow_final - slow_drawn[0])

    # The band's width follows the ECG in the monitor band, but has to cover the errors in the model's own.
    synthesizer.band.fit(slow_final, torch.where(held, (final - examples.ecg).abs(), torch.nan)[:, ::step])
    beats, monitor = slow.beats[slow.usable[slow.beats]], synthesizer.monitor
    if with_flags:
        monitor.expectation.fit(
            slow_final, slow_drawn, slow.ecg, beats[slow_held[beats]], beats[~slow_held[beats]]
        )
        found = monitor.fit(data.egm, slow.inputs.features, slow_final, slow_drawn, slow.usable)
        synthesizer.usual_beat.fit(data.reference, data.egm, data.beat_times)
        sees = measure_sight(
            lambda inputs: synthesizer.draw_all(inputs).on_grid, pipeline.frontend, far_field(), taught, rows
        )
    else:
        found, sees = monitor.fit_without_flags(data.egm, slow.inputs.features, slow_final, slow.usable), None
    comparison = ComparedBlock(
        data.reference_in(pipeline.band).select([data.targets[row] for row in rows]),
        torch.where(held, final, torch.nan)[rows].double().numpy(),
        synthesizer.at_band_rate(synthesizer.band(slow_final))[rows].abs().numpy(),
        found,
        data.egm,
        examples.start + int(held.nonzero()[0]) / examples.rate,
        data.egm.stop,
    )
    return final, comparison, sees


def _in_monitor_band(examples: Examples, data: TrainingSignal) -> Examples:
    features = in_monitor_band(examples.inputs.features, examples.rate)
    ecg = torch.from_numpy(data.reference.signals).float().nan_to_num()
    inputs = examples.inputs._replace(features=features)
    return replace(examples.thinned(MONITOR.rate), inputs=inputs, ecg=ecg)
