"""The rhythm of the ventricles, sensed from the electrograms, whatever the model drew.

Each ventricular channel is read by itself. At each moment the beats are then taken from the most credible
one, and what another shows beside those is its fault. Where none is credible and they do not rest, there are
no beats to count, and the activity is continuous.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ecg2ecg.beats.likeness import match, shifted_windows, unshifted
from ecg2ecg.beats.sensing import (
    BLANKING,
    WINDOW,
    amplitude,
    restless,
    roughness,
    sense,
    smoothed,
    steepness,
    undulating,
)
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.beats.timing import count_near, distance
from ecg2ecg.dsp.gaps import lasting
from ecg2ecg.follow_up.calibration import Channel
from ecg2ecg.passband import MONITOR

_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_FEW = 3  # beats
_STEADY, _UNSTEADY = 0.8, 0.4  # what a beat counts for that only repeats, if a calibrated one counts for 1
_RHYTHMIC, _PLAIN = 2 / 3, 0.95  # of the beats that are steady; of the energy in calibrated ones
_CONTEXT = 3 * MONITOR.rate  # over which a channel is credible or silent. It holds a beat down to 20/min.


class Rhythm(NamedTuple):
    """What the ventricular channels show. All but `beats` are masks over the samples of the grid.

    Attributes:
        beats: Their samples.
        blind: Where a beat would go unseen, as every channel is lost or noisy.
        faults: `(inputs, samples)` for each kind of fault that only the rhythm reveals.
    """

    beats: np.ndarray
    continuous: np.ndarray
    blind: np.ndarray
    faults: dict[str, np.ndarray]


class _Reading(NamedTuple):
    """What one channel shows by itself, at each sample.

    Attributes:
        credibility: The share of the energy around it that lies in recognized beats.
        rhythmic: Whether most beats come at a steady rate, or calibrated ones leave nothing unexplained.
        marching: Whether calibrated beats go on, whatever lies between them.
        rough: Whether it is too fast and too loud to be the heart's.
        stopped: Whether it is silent, and the last that it showed was a calibrated beat.
    """

    sensed: np.ndarray
    credibility: np.ndarray
    rhythmic: np.ndarray
    marching: np.ndarray
    restless: np.ndarray
    rough: np.ndarray
    silent: np.ndarray
    stopped: np.ndarray


def sense_rhythm(
    filtered: np.ndarray, channels: Sequence[Channel], gaps: np.ndarray, flat: np.ndarray, markers: np.ndarray
) -> Rhythm:
    """Sense the rhythm in the `filtered` inputs, which are lost wherever they have `gaps` or are `flat`.

    Args:
        channels: The ventricular ones among them.
        markers: The samples at which the device sensed the ventricles.
    """
    rows, samples = [channel.row for channel in channels], np.arange(filtered.shape[1])
    lost, marked = (gaps | flat)[rows], distance(samples, markers) < BLANKING
    readings = [_read(filtered[one.row], one, own, marked) for one, own in zip(channels, lost, strict=True)]
    columns = map(np.array, zip(*readings, strict=True))
    sensed, credibility, rhythmic, marching, busy, rough, silent, stopped = columns
    far = np.array([[channel.far] for channel in channels])

    # One still channel may be dead. Two are a standstill, and so is one whose beats were the last of all.
    has_beaten = _last(sensed) > 0
    live = stopped & (_last(marching) + 2 * BLANKING > _last(marching).max(axis=0))
    standstill = ((silent | (flat[rows] & has_beaten)).sum(axis=0) > 1) | live.any(axis=0)
    # A near field can miss the fibrillation of a far field, so it takes a silent far field to outweigh that.
    fibrillating = maximum_filter1d((far & busy & undulating(filtered[rows])).any(axis=0), _CONTEXT)
    standstill &= ~fibrillating | ((silent.sum(axis=0) > 1) & (silent & far).any(axis=0))
    credibility[standstill & ~rhythmic] = 0
    credible = credibility > T.credible
    chaotic = busy & ~credible
    # Chaos in one channel is noise if another shows beats. Chaos in two takes a plain rhythm to outweigh it.
    accounted = standstill | (marching | (credible & (rhythmic | (chaotic.sum(axis=0) < 2)))).any(axis=0)
    drowned = (chaotic & accounted) | (rough & (accounted | far | silent.any(axis=0)))
    continuous = _joined(lasting((chaotic & ~drowned).any(axis=0), WINDOW // 2), WINDOW // 2)
    continuous = lasting(continuous, WINDOW)

    heard = standstill | has_beaten  # A channel that has shown nothing so far may be dead.
    # Rounding keeps the lead with the clearest channel while another is only a little more credible.
    score = np.select([lost, silent & heard, silent], [-1, T.against_silence, -0.5], credibility.round(1))
    leading = maximum_filter1d(score.argmax(axis=0) == np.arange(len(rows))[:, None], BLANKING)
    beats = np.empty(0, dtype=int)
    for own in (*map(np.flatnonzero, sensed & leading), markers[lost.all(axis=0)[markers]]):
        beats = np.union1d(beats, own[(distance(own, beats) > BLANKING) & ~continuous[own]])
    # The beats on either side lend credibility to the ends of continuous activity, which is taken back here.
    continuous |= (
        maximum_filter1d(continuous, _CONTEXT) & busy.any(axis=0) & (distance(samples, beats) > 2 * BLANKING)
    )
    continuous = lasting(continuous, WINDOW)

    limit = T.stray[len(channels) > 1]
    stray = [_stray(filtered[one.row] / one.amplitude, beats, max(limit, one.p_wave)) for one in channels]
    noise = stray | (drowned & (rough | (marching & ~far) | ~credible.any(axis=0)))
    surplus = sensed & (distance(samples, beats) > BLANKING)
    faults = {cause: np.zeros_like(gaps) for cause in ("noise", "flat", "short intervals")}
    faults["noise"][rows] = noise & ~continuous & ~lost
    faults["flat"][rows] = silent & (continuous | (count_near(beats, len(samples), WINDOW) > 1))
    faults["short intervals"][rows] = [
        count_near(np.flatnonzero(own), len(samples), WINDOW) > 2 for own in surplus
    ]
    faults["short intervals"] &= ~faults["noise"] & ~continuous
    blind = (~_present(lost) | drowned).all(axis=0) & ~continuous
    return Rhythm(beats, continuous, blind, faults)


def _read(signal: np.ndarray, channel: Channel, lost: np.ndarray, marked: np.ndarray) -> _Reading:
    samples, present = len(signal), _present(lost)
    heights = steepness(signal) / channel.steepness * present
    moving, rough = _background(signal, heights, channel, present)
    busy = lasting(moving, WINDOW)
    t_wave = np.clip(T.over_t_wave * channel.t_wave, T.own_waves[channel.far], 0.8)
    beats = sense(heights, np.clip(T.over_p_wave * channel.p_wave, *T.floors), t_wave, marked)

    if not channel.far:
        counts = count_near(beats, samples, WINDOW)
        rough &= busy & (counts <= _FEW)  # Its own deflections are as fast as noise, but they stand out.
        # Fibrillation may fade to deflections that are too faint to sense. No P waves come so fast.
        faint = count_near(sense(heights, T.faint, t_wave, marked), samples, WINDOW)
        busy |= maximum_filter1d((faint >= T.faint_rate_hz * T.window_s) & (counts <= _FEW), WINDOW)
    rough = _joined(lasting(rough, BLANKING), WINDOW // 4)

    unlikeness, repeated = _recognize(signal, beats, channel)
    calibrated = unlikeness < T.recognized
    intervals = np.diff(beats, prepend=np.nan, append=np.nan)
    steady = ~(np.abs(np.log(intervals[1:] / intervals[:-1])) > T.steady)
    # A near field gives every deflection much the same shape, so without rest it takes a steady rhythm too.
    known = calibrated & (
        channel.far | ~busy[beats] | (steady & (intervals[1:] > T.own_waves_s[1] * MONITOR.rate))
    )
    worth = np.zeros(samples)
    worth[beats] = np.maximum(
        known, (calibrated | repeated) * np.where(steady, _STEADY, _UNSTEADY * ~busy[beats])
    )
    explained = maximum_filter1d(worth, MONITOR.samples(2 * T.reach_s[channel.far])) * heights**2
    credibility = uniform_filter1d(explained, _CONTEXT) / (uniform_filter1d(heights**2, _CONTEXT) + 1e-6)
    in_step = count_near(beats[steady & (calibrated | repeated)], samples, _CONTEXT)
    # The spike of a fractured lead may pass for a calibrated beat, but seldom for a close likeness.
    marching = count_near(beats[known & (unlikeness < T.repeated)], samples, 2 * WINDOW) >= _FEW
    rhythmic = in_step > np.maximum(_FEW, _RHYTHMIC * count_near(beats, samples, _CONTEXT))
    rhythmic |= marching & (credibility > _PLAIN)

    last_known = _last(np.isin(np.arange(samples), beats[known]))
    beats = beats[calibrated | repeated | ~(rough | (marching & busy))[beats]]
    silent = (count_near(beats, samples, _CONTEXT) == 0) & ~busy & ~lost & ~rough
    sensed = np.isin(np.arange(samples), (beats - channel.delay).clip(0, samples - 1))
    since_known = _last(sensed | lost | lasting(moving, WINDOW // 2)) - last_known
    stopped = silent & (_last(marching) > 0) & (since_known < T.own_waves_s[1] * MONITOR.rate + BLANKING)
    return _Reading(sensed, credibility * ~lost, rhythmic, marching, busy, rough, silent, stopped)


def _present(lost: np.ndarray) -> np.ndarray:
    """Return where a beat can be sensed. The edge of a gap would pass for one, so that is left out too."""
    return ~maximum_filter1d(lost, 2 * BLANKING)


def _background(
    signal: np.ndarray, heights: np.ndarray, channel: Channel, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where a channel does not rest, and where it holds loud hiss."""
    curvature = roughness(signal)
    bends, level = (median_filter(one, 2 * BLANKING + 1) for one in (curvature / channel.steepness, heights))
    hiss = (bends > T.rough * level) & present
    if channel.far:  # Fibrillation is slow there, and stands out of any hiss.
        waves = amplitude(smoothed(signal))
        waves, curvature = (median_filter(one, WINDOW // 2 + 1) for one in (waves, curvature))
        quiet = waves < np.maximum(T.quiet[1] * channel.amplitude, T.over_hiss / 2 * curvature)
        hiss &= waves < T.over_hiss * curvature
    else:
        quiet = amplitude(signal) < T.quiet[0] * channel.amplitude
    loud = bends > max(T.loud, T.over_calibration * channel.noise)
    return restless(heights, quiet | ~present), hiss & loud


def _recognize(signal: np.ndarray, beats: np.ndarray, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Return how unlike the calibration each beat of one channel is, and which are like a neighbour."""
    windows, neighbours = shifted_windows(signal[None], beats), np.arange(len(beats))[:, None] + _NEIGHBOURS
    alike = match(windows, unshifted(windows).take(neighbours, axis=0, mode="clip")).unlikeness < T.repeated
    alike &= (neighbours >= 0) & (neighbours < len(beats))
    return match(windows, channel.templates).unlikeness.min(axis=1), alike.sum(axis=1) > 0


def _stray(signal: np.ndarray, beats: np.ndarray, limit: float) -> np.ndarray:
    """Return where the signal between beats differs from that of all cycles nearby by over `limit`."""
    if len(beats) < 3:
        return np.zeros(len(signal), dtype=bool)
    offsets = np.arange(BLANKING, MONITOR.rate)
    outside = offsets >= np.diff(beats, append=len(signal))[:, None] - BLANKING
    cycles = np.ma.array(signal.take(beats[:, None] + offsets, mode="clip"), mask=outside)
    neighbours = (np.arange(len(beats))[:, None] + _NEIGHBOURS) % len(beats)
    differences = (cycles[:, None] - cycles[neighbours]).std(axis=-1).min(axis=1).filled(0)
    return lasting(differences > limit, 2)[(np.searchsorted(beats, np.arange(len(signal))) - 1).clip(0)]


def _last(mask: np.ndarray) -> np.ndarray:
    """Return, for each sample, the last one so far at which the mask was set, or 0."""
    return np.maximum.accumulate(mask * np.arange(mask.shape[-1]), axis=-1)


def _joined(mask: np.ndarray, samples: int) -> np.ndarray:
    """Return the mask with its breaks of fewer than so many samples filled."""
    return ~lasting(~mask, samples) if mask.any() else mask
