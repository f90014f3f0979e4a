"""An ECG that other code made, set beside the measured one by the same rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.dsp.kinds import with_surface_marked
from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.comparison import Comparison, scored_leads
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.leads import name_key
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat


def compare_made(ecg: Recording, recording: Recording, inputs: Sequence[str]) -> Comparison:
    """Over the leads and the time that the two share. Both are filtered as the reference is."""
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
    return Comparison(replace(measured, names=leads), made.signals, no_band, found, egm, first, last)
