"""The rhythm of the ventricles, sensed from the electrograms, whatever the model drew.

Each ventricular channel is read by itself, and the readings are then weighed against each other. Beats are
taken from the most credible channel, and what another shows beside those is its fault. Where none is credible
and they do not rest, there are no beats to count, and the activity is continuous.

A mask here is `(channels, samples)`, or `(samples,)` if it speaks of all channels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ecg2ecg.beats.sensing import BLANKING, WINDOW
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.beats.timing import count_near, distance
from ecg2ecg.dsp.gaps import joined, lasting
from ecg2ecg.follow_up.calibration import Channel
from ecg2ecg.follow_up.channel_reading import CONTEXT, NEIGHBOURS, Reading, near_a_loss, read_channel
from ecg2ecg.passband import MONITOR


class Rhythm(NamedTuple):
    """What the ventricular channels show.

    Attributes:
        beats: Their samples.
        blind: Where a beat would go unseen, as every channel is lost or noisy.
        faults: A mask of all inputs for each kind of fault that only the rhythm reveals.
    """

    beats: np.ndarray
    continuous: np.ndarray
    blind: np.ndarray
    faults: dict[str, np.ndarray]


def sense_rhythm(
    filtered: np.ndarray, channels: Sequence[Channel], lost: np.ndarray, markers: np.ndarray
) -> Rhythm:
    """Sense the rhythm in the `filtered` inputs, of which `channels` are the ventricular ones.

    Args:
        lost: Where each input has a gap or is flat.
        markers: The samples at which the device sensed the ventricles.
    """
    rows, samples = [channel.row for channel in channels], np.arange(filtered.shape[1])
    lost, marked = lost[rows], distance(samples, markers) < BLANKING
    readings = [
        read_channel(filtered[one.row], one, own, marked) for one, own in zip(channels, lost, strict=True)
    ]
    shown = Reading(*map(np.array, zip(*readings, strict=True)))
    far = np.array([[channel.far] for channel in channels])

    noisy = _caught_in_noise(shown, lost)
    trusted = (shown.marching & ~noisy).any(axis=0)
    # What a channel shows is doubted in a standstill, and if it is noisy while another is sound.
    sound = ~(noisy | lost | shown.silent | shown.hissing)
    doubted = _standstill(shown, noisy, trusted, far) | (noisy & sound.any(axis=0))
    overruled = doubted & ~shown.rhythmic
    credibility = np.where(overruled, 0, shown.credibility)
    credible = credibility > T.credible
    chaotic = shown.restless & ~credible
    # Chaos in one channel is noise if another shows beats. Chaos in two takes a steady rhythm to outweigh it.
    outweighed = doubted | trusted | (credible & (shown.rhythmic | (chaotic.sum(axis=0) < 2))).any(axis=0)
    drowned = (chaotic & outweighed) | (shown.hissing & (outweighed | far))
    continuous = lasting(joined(lasting((chaotic & ~drowned).any(axis=0), WINDOW // 2), WINDOW // 2), WINDOW)

    leading = (credibility - (lost | shown.silent)).argmax(axis=0) == np.arange(len(rows))[:, None]
    counted = maximum_filter1d(leading, BLANKING) | (_plain_beats(shown) & ~noisy)
    beats = np.empty(0, dtype=int)
    for own in (
        *map(np.flatnonzero, shown.sensed & counted & ~overruled),
        markers[lost[:, markers].all(axis=0)],
    ):
        beats = np.union1d(beats, own[(distance(own, beats) > BLANKING) & ~continuous[own]])
    # The beats on either side lend credibility to the ends of continuous activity, which is taken back here.
    from_beats = distance(samples, beats)
    ends = maximum_filter1d(continuous, CONTEXT) & shown.restless.any(axis=0) & (from_beats > 2 * BLANKING)
    continuous = lasting(continuous | ends, WINDOW)

    limit = T.stray[len(channels) > 1]
    stray = [_stray(filtered[one.row] / one.amplitude, beats, max(limit, one.p_wave)) for one in channels]
    noise = (stray | (drowned & (shown.hissing | noisy | ~credible.any(axis=0)))) & ~continuous & ~lost
    surplus = [
        count_near(np.flatnonzero(own), len(samples), WINDOW)
        for own in shown.sensed & (from_beats > BLANKING)
    ]
    faults = {cause: np.zeros(filtered.shape, dtype=bool) for cause in ("noise", "flat", "short intervals")}
    faults["noise"][rows] = noise
    faults["flat"][rows] = shown.silent & (continuous | (count_near(beats, len(samples), WINDOW) > 1))
    faults["short intervals"][rows] = (np.array(surplus) >= T.few_beats) & ~noise & ~continuous
    return Rhythm(beats, continuous, (near_a_loss(lost) | drowned).all(axis=0) & ~continuous, faults)


def _plain_beats(shown: Reading) -> np.ndarray:
    """Return the calibrated beats of each channel that shows next to nothing else."""
    return shown.calibrated & (shown.credibility > T.plain)


def _caught_in_noise(shown: Reading, lost: np.ndarray) -> np.ndarray:
    """Return where a channel has been active between another's plain beats, and has not recovered since.

    So a fault that began during the usual rhythm is still known as one when that rhythm ends.
    """
    plain = _plain_beats(shown).max(axis=0)
    between = joined(plain, WINDOW) & ~maximum_filter1d(plain, 3 * BLANKING)
    recovered = (_plain_beats(shown) & shown.rhythmic) | shown.silent | lost
    return _last(between & (shown.restless | shown.sensed)) > _last(recovered)


def _standstill(shown: Reading, noisy: np.ndarray, trusted: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Return where the silence of some channels outweighs whatever the others show.

    A channel that stays silent through the `trusted` beats of another is dead. One that is not dead makes a
    standstill if its last beat was a calibrated one, or if another is `noisy`. So do any two silent ones.
    Fibrillation outweighs all that. But a near field's noise looks like fibrillation too, so there it counts
    only against a single channel, and not if it was noisy before.
    """
    alive = shown.silent & (_last(shown.silent & trusted) <= _last(shown.sensed))
    after_calibrated = _last(shown.calibrated) >= np.maximum(_last(shown.sensed), 1)
    still = (alive & (after_calibrated | noisy.any(axis=0))).any(axis=0) | (shown.silent.sum(axis=0) > 1)
    fibrillating = shown.fibrillating & (far | (~noisy & (alive.sum(axis=0) < 2)))
    return still & ~maximum_filter1d(fibrillating.any(axis=0), CONTEXT)


def _stray(signal: np.ndarray, beats: np.ndarray, limit: float) -> np.ndarray:
    """Return where the signal between beats differs from that of all cycles nearby by over `limit`."""
    if len(beats) < 3:
        return np.zeros(len(signal), dtype=bool)
    offsets = np.arange(BLANKING, MONITOR.rate)
    outside = offsets >= np.diff(beats, append=len(signal))[:, None] - BLANKING
    cycles = np.ma.array(signal.take(beats[:, None] + offsets, mode="clip"), mask=outside)
    neighbours = (np.arange(len(beats))[:, None] + NEIGHBOURS) % len(beats)
    differences = (cycles[:, None] - cycles[neighbours]).std(axis=-1).min(axis=1).filled(0)
    return lasting(differences > limit, 2)[(np.searchsorted(beats, np.arange(len(signal))) - 1).clip(0)]


def _last(mask: np.ndarray) -> np.ndarray:
    """Return, for each sample, the last one so far at which the mask was set, or 0."""
    return np.maximum.accumulate(mask * np.arange(mask.shape[-1]), axis=-1)
