"""The rhythm of the ventricles, sensed from the electrograms, whatever the model drew.

Each ventricular channel is read by itself, and the readings are then weighed against each other. Beats are
taken from the most credible channel, and what another shows beside those is its fault. Where none is credible
and they do not rest, there are no beats to count, and the activity is continuous.

A mask here is `(channels, samples)`, or `(samples,)` if it speaks of all channels.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ecg2ecg.beats.likeness import cut
from ecg2ecg.beats.sensing import BLANKING, WINDOW
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.beats.timing import count_near, distance
from ecg2ecg.dsp.gaps import joined, lasting
from ecg2ecg.follow_up.calibration import Channel
from ecg2ecg.follow_up.channel_reading import CONTEXT, NEIGHBOURS, Reading, near_a_loss, read_channel
from ecg2ecg.passband import MONITOR

# A channel is `silent` only well within a break between its beats. This much more reaches the two ends.
_BREAK = CONTEXT - 2 * BLANKING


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
    apart = map(read_channel, filtered[rows], channels, lost, repeat(marked))
    readings = Reading(*map(np.array, zip(*apart, strict=True)))
    far, silent = np.array([[channel.far] for channel in channels]), readings.silent

    noisy = _caught_in_noise(readings, lost, partial(_stray, filtered, channels))
    usual_rhythm = (readings.usual_rhythm & ~noisy).any(axis=0)
    dead = silent & (_last(silent & usual_rhythm) > _last(readings.sensed))
    # What a channel shows is doubted in a standstill, and if it is noisy while another is sound.
    sound = ~(noisy | lost | silent | readings.hissing)
    standstill = maximum_filter1d(_standstill(readings, noisy, dead, far), _BREAK)
    doubted = standstill | (noisy & sound.any(axis=0))
    # A rhythm is believed all the same. Against two silent channels, it must be steady or clean.
    against_one = (silent.sum(axis=0) < 2) | (readings.credibility > T.clean)
    ignored = doubted & ~readings.steady & ~(readings.beating & ~noisy & against_one)
    credibility = np.where(ignored, 0, readings.credibility)
    credible = credibility > T.credible

    # Chaos in one channel is noise if another shows beats. Chaos in two takes a steady rhythm to outweigh it.
    chaotic = readings.restless & ~credible
    is_noise = doubted | usual_rhythm | (credible & (readings.steady | (chaotic.sum(axis=0) < 2))).any(axis=0)
    drowned = (chaotic & is_noise) | (readings.hissing & (is_noise | far))
    continuous = lasting(joined(lasting((chaotic & ~drowned).any(axis=0), WINDOW // 2), WINDOW // 2), WINDOW)

    counted = _counted_beats(readings, np.where(lost | silent, -1, credibility), noisy) & ~ignored
    beats = _merged(*map(np.flatnonzero, counted), markers[lost[:, markers].all(axis=0)])
    beats = beats[~continuous[beats]]
    # Near its ends, continuous activity shares its context with beats, and so has passed for credible.
    off_beat = distance(samples, beats)
    ends = maximum_filter1d(continuous, CONTEXT) & readings.restless.any(axis=0) & (off_beat > 2 * BLANKING)
    continuous = lasting(continuous | ends, WINDOW)

    noise = _stray(filtered, channels, beats) | (drowned & (readings.hissing | noisy | ~credible.any(axis=0)))
    surplus = _count(readings.sensed & (off_beat > BLANKING), WINDOW) >= T.few_beats
    faults = {cause: np.zeros(filtered.shape, dtype=bool) for cause in ("noise", "flat", "short intervals")}
    faults["noise"][rows] = noise & ~continuous & ~lost
    faults["flat"][rows] = silent & (continuous | (count_near(beats, len(samples), WINDOW) > 1))
    faults["short intervals"][rows] = surplus & ~(noise | continuous | readings.beating | readings.steady)
    return Rhythm(beats, continuous, (near_a_loss(lost) | drowned | dead).all(axis=0) & ~continuous, faults)


def _caught_in_noise(readings: Reading, lost: np.ndarray, stray: Callable[..., np.ndarray]) -> np.ndarray:
    """Return where a channel has been active between another's clean beats, and has not recovered since.

    So a fault that began while the heart was beating is still known as one when it stops.
    """
    clean = readings.clean | (readings.sensed & readings.beating & (readings.credibility > T.clean_if_new))
    in_any = clean.max(axis=0)
    between = joined(in_any, WINDOW) & ~maximum_filter1d(in_any, 3 * BLANKING)
    # Tall P and T waves leave no rest either, but they are the same in every cycle.
    caught = between & (readings.restless | readings.sensed) & stray(_merged(*map(np.flatnonzero, clean)))
    caught |= between & readings.sensed & (_count(between & readings.sensed, CONTEXT) > 1)
    confirmed = maximum_filter1d(clean, 2 * BLANKING).sum(axis=0) > 1
    recovered = (clean & (confirmed | (readings.calibrated & readings.steady))) | readings.silent | lost
    return _last(caught) > _last(recovered)


def _standstill(readings: Reading, noisy: np.ndarray, dead: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Return where the silence of some channels outweighs whatever the others show.

    That of any two does. That of one does if it is not `dead`, and either its last beat was a calibrated one
    or another channel is `noisy`. Two sound channels outvote it, and so does fibrillation. But a near field's
    noise looks like fibrillation too, so there it counts only against one, and not if it was noisy before.
    """
    stopped = readings.silent & ~dead
    after_calibrated = (_last(readings.calibrated) >= _last(readings.sensed)) & (_last(readings.sensed) > 0)
    found = (stopped & (after_calibrated | noisy.any(axis=0))).any(axis=0) | (readings.silent.sum(axis=0) > 1)
    outvoted = (~readings.silent & ~noisy & (readings.credibility > 0)).sum(axis=0) > 1
    fibrillating = readings.fibrillating & (far | (~noisy & (stopped.sum(axis=0) < 2)))
    return found & ~outvoted & ~maximum_filter1d(fibrillating.any(axis=0), CONTEXT)


def _counted_beats(readings: Reading, credibility: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Return the beats of the most credible channel, and the clean calibrated ones of any.

    A channel that falls silent stays credible for a while. From its last beat on, any other's rhythm counts.
    """
    leading = credibility.argmax(axis=0) == np.arange(len(credibility))[:, None]
    fell_silent = (leading & maximum_filter1d(readings.silent, _BREAK)).any(axis=0)
    counted = maximum_filter1d(leading, BLANKING) | (fell_silent & (readings.beating | readings.steady))
    return readings.sensed & (counted | (readings.clean & ~noisy))


def _stray(filtered: np.ndarray, channels: Sequence[Channel], beats: np.ndarray) -> np.ndarray:
    """Return where a channel, between the `beats`, differs from what it shows in all cycles nearby."""
    samples = filtered.shape[1]
    if len(beats) < T.few_beats:
        return np.zeros((len(channels), samples), dtype=bool)
    offsets, numbers = np.arange(BLANKING, MONITOR.rate), np.arange(len(beats))[:, None]
    outside = offsets >= np.diff(beats, append=samples)[:, None] - BLANKING
    neighbours = (numbers + NEIGHBOURS) % len(beats)
    cycle_at = (np.searchsorted(beats, np.arange(samples)) - 1).clip(0)
    found = []
    for channel in channels:
        cycles = np.ma.array(
            cut(filtered[[channel.row]], beats, offsets)[:, 0] / channel.amplitude, mask=outside
        )
        differences = (cycles[:, None] - cycles[neighbours]).std(axis=-1)
        least = np.ma.masked_where(neighbours == numbers, differences).min(axis=1).filled(0)
        limit = T.stray_beside_others if len(channels) > 1 else T.stray_alone
        found.append(lasting(least > max(limit, channel.p_wave), 2)[cycle_at])
    return np.array(found)


def _merged(*beats_of_channels: np.ndarray) -> np.ndarray:
    """Return each beat once, at the sample that the first channel to show it gives."""
    beats = np.empty(0, dtype=int)
    for own in beats_of_channels:
        beats = np.union1d(beats, own[distance(own, beats) > BLANKING])
    return beats


def _count(beats: np.ndarray, window: int) -> np.ndarray:
    """Return how many of each channel's beats, given as a mask, lie in the window around each sample."""
    return np.array([count_near(np.flatnonzero(own), len(own), window) for own in beats])


def _last(mask: np.ndarray) -> np.ndarray:
    """Return, for each sample, the last one so far at which the mask was set, or 0."""
    return np.maximum.accumulate(mask * np.arange(mask.shape[-1]), axis=-1)
