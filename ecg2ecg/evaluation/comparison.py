"""Measured and synthesized ECG side by side, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecg2ecg.dsp.beats import beat_edges, find_beats
from ecg2ecg.dsp.kinds import with_surface_marked
from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.reference import REACH_S, reference
from ecg2ecg.grid import mask_on_grid
from ecg2ecg.leads import follows_from, is_surface, name_key
from ecg2ecg.model.fingerprint import LearnedSpan
from ecg2ecg.model.model import Model
from ecg2ecg.model.stream import block_edges
from ecg2ecg.passband import PASSBANDS
from ecg2ecg.recording import Recording, Source
from ecg2ecg.reuse import reused
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.monitor import HISTORY_S


@dataclass(frozen=True)
class ComparedBlock:
    """One block. Its signals may reach beyond it, to give its outer beats their context.

    Attributes:
        measured: The reference in the model's band, with the recording's annotations.
        synthesized, half_width: `(leads, samples)` like `measured`. The first is NaN in an input's gap.
        found: The synthesized beats and their flags.
        egm: The inputs, as recorded.
        start, stop: The block, in seconds.
    """

    measured: Recording
    synthesized: np.ndarray
    half_width: np.ndarray
    found: Sequence[Beat]
    egm: Recording
    start: float
    stop: float

    @property
    def inside(self) -> np.ndarray:
        """Which samples lie within the block."""
        return (self.measured.time >= self.start) & (self.measured.time < self.stop)

    def measured_beats(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sample of each QRS complex of the block, and the `(beats, 2)` edges of its beat."""
        beats = surface_beats(self.measured, self.egm)
        own = self.inside[beats] & np.isfinite(self.synthesized[0, beats])
        return beats[own], beat_edges(beats, self.measured.samples, self.measured.rate)[own]


@reused
def surface_beats(measured: Recording, inputs: Recording) -> np.ndarray:
    """Return the sample of each QRS complex of a reference. Surface leads among the inputs help."""
    leads = list(filter(is_surface, inputs.names))
    band = next(band for band in PASSBANDS.values() if band.rate == measured.rate)
    helpers = [reference(inputs.select(leads), band).signals] if leads else []
    return find_beats(np.vstack([measured.signals, *helpers]), measured.rate)


def scored_leads(inputs: Sequence[str], targets: Sequence[str]) -> list[str]:
    """Return the targets that are neither inputs nor limb leads that follow from them."""
    leads = [lead for lead in targets if not follows_from(inputs, lead)]
    if not leads:
        raise InputError(
            f"Every target ({', '.join(targets)}) is an input or follows from the inputs, so none can be "
            "scored. Choose other inputs or targets."
        )
    return leads


def relation(model: Model, source: Source, start: float, stop: float) -> str:
    """Return whether a span is `training signal`, `later signal` of that recording, or `given signal`."""
    own = _fitted_spans(model, source)
    if any(fitted.overlaps(start, stop) for fitted in own):
        return "training signal"
    return "later signal" if own and start > own[0].start else "given signal"


def _fitted_spans(model: Model, source: Source) -> list[LearnedSpan]:
    return [span for span in model.assessment.learned_spans if span.is_in(source, model.inputs)]


def compare(model: Model, source: Source, first: int, last: int) -> Iterator[ComparedBlock]:
    """Run the model over samples `first` to `last`. No other sample has a part in the result.

    The source must suit the model: see `connect`.
    """
    wanted = scored_leads([*model.inputs, *model.assessment.copies], model.targets)
    present = {name_key(name) for name in source.names}
    leads = [lead for lead in wanted if name_key(lead) in present]
    if not leads:
        raise InputError(
            f"The recording has none of the model's leads ({', '.join(wanted)}) to score against. "
            "Use synthesize instead."
        )
    if absent := [lead for lead in wanted if lead not in leads]:
        warn(f"The recording lacks {', '.join(absent)}, so the scores leave that out.")
    start, stop = (source.start + edge / source.rate for edge in (first, last))
    for fitted in [span for span in _fitted_spans(model, source) if span.overlaps(start, stop)][:1]:
        warn(
            f"The model was fitted on {fitted.start:g} to {fitted.stop:g} s of this "
            "recording, so these scores flatter it. Score another span."
        )
    rows, synthesizer = [model.targets.index(lead) for lead in leads], model.synthesizer
    pipeline = synthesizer.pipeline
    margin = round((max(pipeline.past_s, pipeline.ahead_s, REACH_S) + HISTORY_S) * source.rate)
    for begin, end in block_edges(source, first, last):
        window = source.take(max(begin - margin, first), min(end + margin, last))
        egm = with_surface_marked(window).select(model.inputs)
        drawing, found = synthesizer(egm)
        missing = mask_on_grid(np.isnan(egm.signals).any(axis=0), egm, rate=pipeline.band.rate)
        yield ComparedBlock(
            replace(reference(window.select(leads), pipeline.band), names=leads),
            np.where(missing, np.nan, pipeline.in_band(drawing.ecg)[rows].double().numpy()),
            synthesizer.at_band_rate(synthesizer.half_width(drawing))[rows].abs().numpy(),
            found,
            egm,
            source.start + begin / source.rate,
            source.start + end / source.rate,
        )


def compare_made(ecg: Recording, recording: Recording, inputs: Sequence[str]) -> ComparedBlock:
    """Compare an ECG that other code made, over the leads and the time that it shares with the recording.

    Both are filtered as the reference is.
    """
    shared = [lead for lead in ecg.names if name_key(lead) in map(name_key, recording.names)]
    if not shared:
        raise InputError(
            f"The recording has none of the ECG's leads ({', '.join(ecg.names)}). Give both the same names."
        )
    start, stop = max(ecg.start, recording.start), min(ecg.stop, recording.stop)
    if stop - start < 1:
        raise InputError(
            f"The ECG runs from {ecg.start:g} to {ecg.stop:g} s, and the recording from {recording.start:g} "
            f"to {recording.stop:g} s. Give the ECG the `start` of the signal that it was made from."
        )
    egm, leads = with_surface_marked(recording).select(inputs).crop(start, stop), scored_leads(inputs, shared)
    pair = [reference(side.select(leads).crop(start, stop)) for side in (recording, ecg)]
    first, last = max(side.start for side in pair), min(side.stop for side in pair)
    measured, made = (
        side.take(*(round((at - side.start) * side.rate) for at in (first, last))) for side in pair
    )
    found = [Beat(time, 0.0, "") for time in made.time[find_beats(made.signals, made.rate)].tolist()]
    no_band = np.full_like(made.signals, np.nan)
    return ComparedBlock(replace(measured, names=leads), made.signals, no_band, found, egm, first, last)
