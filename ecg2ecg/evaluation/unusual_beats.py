"""Telling a recording's unusual beats from its usual ones: by their labels, or else by their shapes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.recording import BEAT_LABELS, Recording

_QRS_S = 0.1  # each way: a wide complex fits in
_SLIP_S = 0.02  # how far the detector may misplace a complex
_SAME_SHAPE = 0.9  # the least correlation between two complexes of one kind
_CANDIDATES = 200  # for the usual shape
_BEFORE_S, _AFTER_S = 0.2, 0.45  # from the P wave to the end of the T wave


def unusual_beats(ecg: Recording, until: float) -> list[float]:
    """Return the times of the beats that differ from the kind that is commonest before the time `until`."""
    labelled = [note for note in ecg.annotations if note.label in BEAT_LABELS]
    if counts := Counter(note.label for note in labelled if note.time < until):
        [(usual, _)] = counts.most_common(1)
        return [note.time for note in labelled if note.label != usual]
    reach, slip = round(_QRS_S * ecg.rate), round(_SLIP_S * ecg.rate)
    beats = find_beats(ecg.signals, ecg.rate)
    beats = beats[(beats >= reach + slip) & (beats < ecg.samples - reach - slip)]
    times, signals = ecg.start + beats / ecg.rate, bridge_gaps(ecg.signals)
    if not (times < until).any():
        return []

    def shapes(centres: np.ndarray) -> np.ndarray:
        windows = signals[:, centres[:, None] + np.arange(-reach, reach + 1)]
        joined = np.hstack(list(windows - windows.mean(axis=2, keepdims=True)))
        return joined / (np.linalg.norm(joined, axis=1, keepdims=True) + 1e-12)

    early = shapes(beats[times < until])
    alike = early[:: len(early) // _CANDIDATES + 1] @ early.T > _SAME_SHAPE
    usual_shape = early[alike[alike.sum(axis=1).argmax()]].sum(axis=0)
    likeness = np.max([shapes(beats + shift) @ usual_shape for shift in range(-slip, slip + 1)], axis=0)
    return times[likeness <= _SAME_SHAPE * np.linalg.norm(usual_shape)].tolist()


def without_beats(recording: Recording, times: Sequence[float]) -> Recording:
    """Return the recording with a gap in every channel at each of these beats, and without their labels."""
    signals, time = recording.signals.copy(), recording.time
    kept = np.ones(recording.samples, dtype=bool)
    for first, last in np.searchsorted(time, np.add.outer(times, [-_BEFORE_S, _AFTER_S])):
        kept[first:last] = False
    signals[:, ~kept] = np.nan
    at = np.searchsorted(time, [note.time for note in recording.annotations]).clip(max=len(kept) - 1)
    notes = [note for note, sample in zip(recording.annotations, at, strict=True) if kept[sample]]
    return replace(recording, signals=signals, annotations=notes)
