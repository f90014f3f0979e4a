"""Scoring a model against the measured ECG."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ecg2ecg.busy_machine import sharing_cores
from ecg2ecg.dsp.channels import excerpt, warn_of_faults
from ecg2ecg.errors import InputError, check_type, warn
from ecg2ecg.evaluation.beat_scores import BeatScore, BeatTally
from ecg2ecg.evaluation.comparison import ComparedBlock, compare, compare_made
from ecg2ecg.evaluation.exhibits import Exhibits
from ecg2ecg.evaluation.metrics import METRICS, metrics, moments
from ecg2ecg.leads import LIMB_LEADS, name_key
from ecg2ecg.model.model import Model, connect, for_scoring
from ecg2ecg.recording import Recording, listed_names
from ecg2ecg.trust.beat import Tally
from ecg2ecg.trust.verdict import evidence
from ecg2ecg.trust.wiring import Rewired


@dataclass(frozen=True)
class Scores:
    """How near a synthesized ECG came to the measured one. The first four are means over `leads`.

    Attributes:
        amplitude_ratio: Synthesized over measured standard deviation.
        coverage: The share of measured samples inside the 90 % band.
        evidence: `intracardiac`, `surface proxy` or `simulated`.
        start, stop: The span that was scored, in seconds.
        leads: The same four scores for each lead.
        beat_types: Mean scores and clinical errors for each beat label, where the recording has labels.
        clinical: Errors in QRS duration and amplitude, ST level and axis; missed and invented beats.
        beats: The scores of each measured beat.
        exhibits: The stretches of signal that a report shows. They are internal, and not in `as_dict`.
    """

    correlation: float
    rmse_uv: float
    amplitude_ratio: float
    coverage: float | None
    evidence: str
    start: float
    stop: float
    leads: dict[str, dict[str, float]]
    beat_types: dict[str, dict[str, Any]] = field(repr=False)
    clinical: dict[str, Any] = field(repr=False)
    beats: list[BeatScore] = field(repr=False)
    exhibits: dict[str, ComparedBlock] = field(repr=False, compare=False)

    def as_dict(self) -> dict[str, Any]:
        """Return the scores as plain values, fit for JSON."""
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        return plain | {"beats": [dict(vars(beat)) for beat in self.beats]}


def evaluate(
    model: Model | Recording,
    recording: Recording,
    *,
    inputs: Sequence[str] | None = None,
    invert: Sequence[str] | None = None,
) -> Scores:
    """Synthesize the ECG from the recording's inputs, and score it against the recording's own leads.

    `inputs` and `invert` are as for `Model.synthesize`. In place of a model, give an ECG that was made
    elsewhere, and as `inputs` the channels that it was made from. It has no band, so `coverage` is None.
    """
    check_type(recording, Recording, "ecg2ecg.read(path)")
    if not isinstance(model, Recording):
        check_type(model, Model, "ecg2ecg.load(path)")
        source = for_scoring(model, connect(model, recording, inputs, invert))
        return score(compare_and_advise(model, source, 0, source.samples))
    if invert:
        raise InputError("An ECG that was made elsewhere has no inputs to invert. Leave out invert.")
    return score([compare_made(model, recording, listed_names(inputs or (), "inputs"))])


def compare_and_advise(
    model: Model, source: Rewired, first: int, last: int, unit: str | None = None
) -> Iterator[ComparedBlock]:
    """Yield the blocks of `compare`, and warn if the channels, the wiring or the `unit` seem wrong."""
    read = {*map(name_key, (*model.inputs, *model.targets))}
    used = [name for name in source.names if name_key(name) in read]
    examined = [name for name in source.names if name in used or name in LIMB_LEADS]
    warn_of_faults(excerpt(source, first, last).select(examined), used, "the scores")
    tally = Tally(*(source.start + edge / source.rate for edge in (first, last)))
    for block in compare(model, source, first, last):
        tally.add(beat for beat in block.found if block.start <= beat.time < block.stop)
        yield block
    model.explain_flags(source, tally, unit)


@sharing_cores()
def score(blocks: Iterable[ComparedBlock]) -> Scores:
    """Return the scores of all these blocks together. They have the same leads."""
    tally, exhibits = BeatTally(), Exhibits()
    sums, covered, starts = [], [], []
    for block in blocks:
        inside = block.inside
        measured, synthesized = block.measured.signals[:, inside], block.synthesized[:, inside]
        sums.append(moments(measured, synthesized))
        covered.append((np.abs(measured - synthesized) <= block.half_width[:, inside]).sum(axis=1))
        starts.append(block.start)
        exhibits.add(block, tally.add(block))
    total = np.sum(sums, axis=0)
    table = np.vstack([metrics(total), np.sum(covered, axis=0) / total[0].clip(1)])
    names, known = np.array(block.measured.names), np.isfinite(table[0])
    if not known.any():
        raise InputError("The measured ECG is flat or missing wherever input exists. Choose another span.")
    if not known.all():
        warn(f"The measured {', '.join(names[~known])} is flat or missing, so the scores leave it out.")
    correlation, rmse_uv, amplitude_ratio, coverage = table[:, known].mean(axis=1).tolist()
    banded = not np.isnan(block.half_width).all()
    leads = {
        name: dict(zip((*METRICS, "coverage") if banded else METRICS, column, strict=False))
        for name, column in zip(names[known].tolist(), table.T[known].tolist(), strict=True)
    }
    return Scores(
        correlation,
        rmse_uv,
        amplitude_ratio,
        coverage if banded else None,
        evidence(block.egm),
        starts[0],
        block.stop,
        leads,
        tally.by_type(),
        tally.clinical(),
        tally.beats,
        exhibits.chosen(),
    )
