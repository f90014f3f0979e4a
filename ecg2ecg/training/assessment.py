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
from ecg2ecg.model.pipeline import Pipeline, in_monitor_band
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import find_faults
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
    held_back: Comparison | None = None  # the signals behind `held_out`


@torch.no_grad()
def assess(trained: Trained, examples: Examples, data: PatientData) -> Fit:
    """Finish the pipeline, calibrate all that judges it, and give it its verdict."""
    pipeline, held_back, spans = trained.pipeline, trained.held_back, data.spans
    members, synthesizer = _members(pipeline, examples), Synthesizer(pipeline).eval()
    pipeline.limit.fill_(limit(data.surface))  # Only now, or it would hide how far too tall a method draws.
    measured = examples.ecg[:, examples.usable] if examples.simultaneous else _apart(data.surface)
    gain = shrinking_gain(members.mean(dim=0)[:, examples.usable], measured)
    held_out, comparison, correlation, sees = None, None, None, None
    if examples.simultaneous:
        rows = [data.targets.index(lead) for lead in scored_leads(data.inputs, data.targets)]
        drawn, held = _held_out(trained, members, examples), held_back.any(dim=0)
        if (_expected(examples.ecg[rows], drawn[0, rows], held_back) or 0) >= GOOD:
            qrs = examples.beats[held[examples.beats]]
            gain = restoring_gain(
                examples.ecg[rows], drawn[0, rows], qrs, examples.rate, ensemble=len(drawn) > 1
            )
        pipeline.gain.fill_(gain)
        drawn = (gain * drawn).clamp(-pipeline.limit, pipeline.limit)
        unseen, comparison, sees = _calibrate(synthesizer, examples, data, drawn, held, rows)
        pair, held_out = (examples.ecg[rows], unseen[rows]), score([comparison])
        correlation = _expected(*pair, held_back)
        spans = [
            replace(span, correlation=_expected(*pair, held_back & (examples.part == part)))
            for part, span in enumerate(spans)
        ]
    else:
        pipeline.gain.fill_(gain)
        drawn = gain * members
        synthesizer.monitor.fit(data.egm, examples.inputs.features, drawn[0], drawn, examples.usable)
    if data.implant:  # With its own filters, a device may clip every beat where the training clipped a few.
        clipped = find_faults(data.egm, data.beat_times)["saturated"].sum(axis=1, keepdims=True)
        synthesizer.monitor.often_saturated |= torch.from_numpy(clipped > 0.05 * len(data.beat_times))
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
    return Fit(Model(synthesizer, assessment), held_out, held_back=comparison)


def _members(pipeline: Pipeline, examples: Examples) -> Tensor:
    """Return `(members, leads, samples)` at the rate of the model's band."""
    members = torch.stack([pipeline.in_band(member) for member in pipeline(examples.inputs)])
    if not members.isfinite().all():
        raise InputError("The training diverged. Lower model.learning_rate, or check the recording's unit.")
    return members


def _held_out(trained: Trained, members: Tensor, examples: Examples) -> Tensor:
    """Return `(1, leads, samples)`: each held-back sample from the network that did not learn it.

    An ensemble adds a second row, the mean of its other members.
    """
    judged = members if trained.judged is trained.pipeline else _members(trained.judged, examples)
    held_back = trained.held_back
    unseen = torch.where(held_back.any(dim=0), (judged * held_back[:, None]).sum(dim=0), members.mean(dim=0))
    others = [(members.sum(dim=0) - unseen) / (len(members) - 1)] if len(members) > 1 else []
    return torch.stack([unseen, *others])


def _apart(surface: Recording) -> Tensor:
    return torch.from_numpy(reference(surface).signals).nan_to_num()


def _expected(measured: Tensor, unseen: Tensor, held_back: Tensor) -> float | None:
    """Return the correlation to expect, from each judged network's score on what was held back from it."""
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
    drawn: Tensor,
    held: Tensor,
    rows: list[int],
) -> tuple[Tensor, Comparison, dict[str, float]]:
    """Fit the correction, the band and the flags to the output `drawn` of `_held_out`, where it is `held`.

    Returns:
        The first row of `drawn` once it is corrected; its leads `rows` beside the measured ones, for
        scoring; and how much of a change the model sees.
    """
    pipeline, step = synthesizer.pipeline, examples.rate // MONITOR.rate
    slow, slow_held = _in_monitor_band(examples, data), held[::step]
    slow_drawn = torch.stack([in_monitor_band(row, examples.rate) for row in drawn])
    far_field = fit_far_field(pipeline, slow)
    if pipeline.method.wants_correction:
        pipeline.correction = fit_correction(pipeline, far_field, slow, slow_drawn[0], slow_held, rows)
    slow_final = synthesizer.correct(slow_drawn[0], slow.inputs.features)[0]
    final = drawn[0] + synthesizer.at_band_rate(slow_final - slow_drawn[0])

    # The band's width follows the ECG in the monitor band, but has to cover the errors in the model's own.
    synthesizer.band.fit(slow_final, torch.where(held, (final - examples.ecg).abs(), torch.nan)[:, ::step])
    beats, monitor = slow.beats[slow.usable[slow.beats]], synthesizer.monitor
    monitor.expectation.fit(
        slow_final, slow_drawn, slow.ecg, beats[slow_held[beats]], beats[~slow_held[beats]]
    )
    found = monitor.fit(data.egm, slow.inputs.features, slow_final, slow_drawn, slow.usable)
    synthesizer.usual_beat.fit(data.reference, data.egm, data.beat_times)
    comparison = Comparison(
        data.reference_in(pipeline.band).select([data.targets[row] for row in rows]),
        torch.where(held, final, torch.nan)[rows].double().numpy(),
        synthesizer.at_band_rate(synthesizer.band(slow_final))[rows].abs().numpy(),
        found,
        data.egm,
        examples.start + int(held.nonzero()[0]) / examples.rate,
        data.egm.stop,
    )
    return final, comparison, measure_sight(synthesizer, far_field, slow, rows)


def _in_monitor_band(examples: Examples, data: PatientData) -> Examples:
    features = in_monitor_band(examples.inputs.features, examples.rate)
    ecg = torch.from_numpy(data.reference.signals).float().nan_to_num()
    return replace(
        examples.thinned(MONITOR.rate), inputs=examples.inputs._replace(features=features), ecg=ecg
    )
