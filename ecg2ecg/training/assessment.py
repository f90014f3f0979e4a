"""From trained networks to a Model: score them on held-back signal, and calibrate its trust there."""

from dataclasses import asdict, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.comparison import Comparison, scored_leads
from ecg2ecg.evaluation.metrics import mean, metrics, moments
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.evaluation.scores import Scores, score
from ecg2ecg.methods.method import Examples
from ecg2ecg.model.file import Assessment
from ecg2ecg.model.model import Model
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Recording
from ecg2ecg.training.data import PatientData
from ecg2ecg.training.far_field import fit_correction, fit_far_field
from ecg2ecg.training.sensitivity import measure_sight
from ecg2ecg.trust.amplitude import limit, restoring_gain, shrinking_gain
from ecg2ecg.trust.verdict import GOOD, ensemble_correlation, evidence, judge


class Trained(NamedTuple):
    """`judged` is the pipeline itself if that is an ensemble, and else its twin."""

    pipeline: Pipeline
    judged: Pipeline
    held_back: Tensor  # (members, samples): what each member of `judged` did not learn


class Fit(NamedTuple):
    """A model, and its scores on signal that it held back: None if the ECG was recorded apart."""

    model: Model
    held_out: Scores | None
    device: str = "cpu"  # that it was trained on


@torch.no_grad()
def assess(trained: Trained, examples: Examples, data: PatientData) -> Fit:
    """Finish the pipeline, calibrate all that judges it, and give it its verdict."""
    pipeline, held_back, spans = trained.pipeline, trained.held_back, data.spans
    members = _members(pipeline, examples)
    pipeline.limit.fill_(limit(data.surface))  # Only now, or it would hide how far too tall a method draws.
    fitted = members.mean(dim=0)
    measured = examples.ecg[:, examples.usable] if examples.simultaneous else _apart(data.surface)
    gain = shrinking_gain(fitted[:, examples.usable], measured)
    synthesizer, held_out, correlation, sees = Synthesizer(pipeline).eval(), None, None, None
    if examples.simultaneous:
        judged = members if trained.judged is pipeline else _members(trained.judged, examples)
        held, rows = held_back.any(dim=0), [*map(data.targets.index, scored_leads(data.inputs, data.targets))]
        unseen = torch.where(held, (judged * held_back[:, None]).sum(dim=0), fitted)

        def expected(ecg: Tensor, blocks: Tensor = held_back) -> float | None:
            return _expected(examples.ecg[rows], ecg[rows], blocks)

        if (expected(unseen) or 0) >= GOOD:
            qrs = examples.beats[held[examples.beats]]
            gain = restoring_gain(examples.ecg[rows], unseen[rows], qrs, ensemble=len(members) > 1)
        pipeline.gain.fill_(gain)
        others = [(members.sum(dim=0) - unseen) / (len(members) - 1)] if len(members) > 1 else []
        drawn = (gain * torch.stack([unseen, *others])).clamp(-pipeline.limit, pipeline.limit)
        far_field = fit_far_field(pipeline, examples)
        if pipeline.method.wants_correction:
            pipeline.correction = fit_correction(pipeline, far_field, examples, drawn[0], held, rows)
        final = synthesizer.correct(drawn[0], examples.inputs.features)[0]
        correlation = expected(final)
        spans = [
            replace(span, correlation=expected(final, held_back & (examples.part == part)))
            for part, span in enumerate(spans)
        ]
        held_out = score([_calibrate(synthesizer, examples, data, final, drawn, held, rows)])
        synthesizer.usual_beat.fit(data.reference, data.egm, data.beat_times)
        sees = measure_sight(synthesizer, far_field, examples, rows)
    else:
        pipeline.gain.fill_(gain)
        features = examples.inputs.features
        synthesizer.monitor.fit(data.egm, features, gain * fitted, gain * members, examples.usable)
    if caveat := pipeline.method.caveat():
        warn(caveat)
    beats = len(data.beat_times)
    assessment = Assessment(
        correlation,
        *judge(correlation, beats, len(held_out.beats) if held_out else 0),
        evidence(data.egm),
        spans[0].start,
        spans[0].stop,
        data.egm.rate,
        beats,
        spans[0].fingerprint,
        recordings=tuple(spans) if len(spans) > 1 else (),
        sees=sees,
        implant=asdict(data.implant) if data.implant else None,
    )
    return Fit(Model(synthesizer, assessment), held_out)


def _members(pipeline: Pipeline, examples: Examples) -> Tensor:
    """`(members, leads, samples)` at 128 Hz."""
    members = torch.stack([pipeline.on_grid(member) for member in pipeline(examples.inputs)])
    if not members.isfinite().all():
        raise InputError("The training diverged. Lower model.learning_rate, or check the recording's unit.")
    return members


def _apart(surface: Recording) -> Tensor:
    return torch.from_numpy(reference(surface).signals).nan_to_num()


def _expected(measured: Tensor, unseen: Tensor, held_back: Tensor) -> float | None:
    """The correlation to expect, from each judged network's score on what was held back from it."""
    blocks = [
        mean(metrics(moments(measured[:, block].double().numpy(), unseen[:, block].double().numpy()))[0])
        for block in held_back
    ]
    scores = [value for value in blocks if value is not None]
    if not scores:
        return None
    return ensemble_correlation(scores) if len(blocks) > 1 else scores[0]


def _calibrate(
    synthesizer: Synthesizer,
    examples: Examples,
    data: PatientData,
    unseen: Tensor,
    drawn: Tensor,
    held: Tensor,
    rows: list[int],
) -> Comparison:
    """Calibrate the band and the flags, and return the held-back signal of the leads `rows` for scoring.

    Where `held`, `unseen` is the final ECG of networks that did not learn that signal. `drawn` is as for
    `Expectation.fit`.
    """
    beats = examples.beats
    synthesizer.band.fit(unseen, torch.where(held, examples.ecg, torch.nan))
    beats = beats[examples.usable[beats]]
    synthesizer.monitor.expectation.fit(unseen, drawn, examples.ecg, beats[held[beats]], beats[~held[beats]])
    found = synthesizer.monitor.fit(data.egm, examples.inputs.features, unseen, drawn, examples.usable)
    return Comparison(
        data.reference.select([data.targets[row] for row in rows]),
        torch.where(held, unseen, torch.nan)[rows].double().numpy(),
        synthesizer.band(unseen)[rows].numpy(),
        found,
        data.egm,
        examples.start + int(held.nonzero()[0]) / RATE,
        data.egm.stop,
    )
