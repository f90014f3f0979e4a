"""Applying a model to what an implant stores, and scoring one that was fitted for it on a lab recording."""

from collections.abc import Sequence

from ecg2ecg.dsp.implant import Emulated, StoredChannel, Unblanked
from ecg2ecg.errors import warn
from ecg2ecg.io import read_implant
from ecg2ecg.model.file import Assessment
from ecg2ecg.recording import Source
from ecg2ecg.trust.wiring import Rewired, Wiring


def without_blanking_gaps(source: Rewired, assessment: Assessment) -> Rewired:
    """Return the source, with signal wherever the blanking of an input is written as missing samples."""
    implant, wiring = assessment.implant and read_implant(assessment.implant), source.wiring
    stored = [implant.channel(name) if implant else StoredChannel() for name in wiring.inputs]
    return Rewired(Unblanked(source.source, dict(zip(wiring.channels, stored, strict=True))), wiring)


def as_stored(source: Source, inputs: Sequence[str], assessment: Assessment) -> Rewired:
    """Return a lab recording as the model's implant, if it has one, would store the model's `inputs`."""
    if assessment.implant:
        source = Emulated(source, read_implant(assessment.implant), inputs)
    return Rewired(source, Wiring.of(inputs))


def for_scoring(source: Rewired, assessment: Assessment) -> Rewired:
    """Return the source as it is, unless it is a lab recording and the model is for an implant."""
    implant = read_implant(assessment.implant) if assessment.implant else None
    if not (implant and implant.is_slower_than(source.rate)):
        return source
    warn(f"The model is for an implant at {implant.rate:g} Hz, so this is scored as that would store it.")
    return as_stored(source, source.wiring.inputs, assessment)
