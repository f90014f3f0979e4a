"""What one ventricular channel shows by itself, before it is weighed against the others."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ecg2ecg.beats import sensing
from ecg2ecg.beats.likeness import match, shifted_windows, unshifted
from ecg2ecg.beats.sensing import BLANKING, WINDOW
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.beats.timing import count_near
from ecg2ecg.dsp.gaps import joined, lasting
from ecg2ecg.follow_up.calibration import Channel
from ecg2ecg.passband import MONITOR

CONTEXT = MONITOR.samples(T.context_s)
NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])  # the beats that one is compared with


class Reading(NamedTuple):
    """What a channel shows at each sample of the grid.

    Attributes:
        sensed, calibrated: Where it has a beat, and where that is one of the calibration's.
        credibility: The share of the energy nearby that lies in calibrated or steadily repeated beats.
        steady: Whether most beats nearby repeat at a steady rate.
        beating: Whether it rests between beats that repeat in shape, however slowly or irregularly.
        usual_rhythm: Whether calibrated beats go on, whatever lies between them.
        restless: Whether it does not come to rest between its deflections.
        hissing: Whether it is too fast and too loud to be the heart's.
        fibrillating: Whether it is restless in the way of fibrillation, and not of hiss or motion.
        silent: Whether it shows nothing, though it is not lost.
    """

    sensed: np.ndarray
    calibrated: np.ndarray
    credibility: np.ndarray
    steady: np.ndarray
    beating: np.ndarray
    usual_rhythm: np.ndarray
    restless: np.ndarray
    hissing: np.ndarray
    fibrillating: np.ndarray
    silent: np.ndarray

    @property
    def clean(self) -> np.ndarray:
        """The calibrated beats around which the channel shows next to nothing else."""
        return self.calibrated & (self.credibility > T.clean)


def read_channel(signal: np.ndarray, channel: Channel, lost: np.ndarray, marked: np.ndarray) -> Reading:
    """Read a filtered input. `marked` is where the device has sensed a beat."""
    samples = len(signal)
    heights = sensing.steepness(signal) / channel.steepness * ~near_a_loss(lost)
    t_wave = np.clip(T.over_t_wave * channel.t_wave, T.own_waves[channel.far], T.tallest_t_wave)
    beats = sensing.sense(heights, np.clip(T.over_p_wave * channel.p_wave, *T.floors), t_wave, marked)
    restless, hissing = _background(signal, heights, channel, near_a_loss(lost))
    if not channel.far:
        few = count_near(beats, samples, WINDOW) <= T.few_beats
        hissing &= restless & few  # Its beats are as sharp as hiss, but in hiss few can be sensed.
        # Fibrillation may fade to deflections that are too faint to sense. No P waves come so fast.
        faint = count_near(sensing.sense(heights, T.faint, t_wave, marked), samples, WINDOW)
        restless |= maximum_filter1d((faint >= T.faint_rate_hz * T.window_s) & few, WINDOW)
    hissing = joined(lasting(hissing, BLANKING), WINDOW // 4)

    unlikeness, recognized = _recognize(signal, beats, channel)
    intervals = np.diff(beats, prepend=np.nan, append=np.nan)
    steady = recognized & ~(np.abs(np.log(intervals[1:] / intervals[:-1])) > T.steady)
    calibrated = unlikeness < T.recognized
    if not channel.far:  # All deflections look alike there, so without rest it takes a steady rhythm too.
        calibrated &= ~restless[beats] | (steady & (intervals[1:] > T.own_waves_s[1] * MONITOR.rate))
    weights = np.zeros(samples)
    weights[beats] = np.maximum(calibrated, T.only_repeated * steady)
    explained = maximum_filter1d(weights, MONITOR.samples(2 * T.reach_s[channel.far])) * heights**2
    motion = np.zeros(samples, dtype=bool) if channel.far else sensing.slow(signal)
    too_soon = count_near(beats[intervals[1:] < T.widest_s * MONITOR.rate], samples, 2 * CONTEXT) > 0
    # The spike of a fractured lead may pass for a calibrated beat, but seldom for a close likeness.
    closely_alike = beats[calibrated & (unlikeness < T.repeated)]
    sensed = beats[recognized | ~hissing[beats]]

    def at_centres(chosen: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(samples), (chosen - channel.delay).clip(0, samples - 1))

    def most_beats(chosen: np.ndarray, share: float, window: int, fewest: int = T.few_beats) -> np.ndarray:
        least = np.maximum(fewest, share * count_near(beats, samples, window))
        return count_near(beats[chosen], samples, window) >= least

    return Reading(
        sensed=at_centres(sensed),
        calibrated=at_centres(beats[calibrated]),
        credibility=uniform_filter1d(explained, CONTEXT)
        / (uniform_filter1d(heights**2, CONTEXT) + 1e-6)
        * ~lost,
        steady=most_beats(steady, T.mostly_steady, CONTEXT, fewest=T.few_beats + 1),
        beating=most_beats(recognized, T.mostly_recognized, 2 * CONTEXT) & ~(too_soon | restless | motion),
        usual_rhythm=count_near(closely_alike, samples, 2 * WINDOW) >= T.few_beats,
        restless=restless,
        hissing=hissing,
        fibrillating=restless & (sensing.undulating(signal) if channel.far else ~hissing & ~motion),
        silent=(count_near(sensed, samples, CONTEXT) == 0) & ~restless & ~hissing & ~lost,
    )


def near_a_loss(lost: np.ndarray) -> np.ndarray:
    """Return where no beat can be sensed. The edge of a gap would pass for one, so that is left out too."""
    return maximum_filter1d(lost, 2 * BLANKING)


def _background(
    signal: np.ndarray, heights: np.ndarray, channel: Channel, absent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where a channel is restless, and where it holds loud hiss."""
    curvature = sensing.roughness(signal)
    bends, level = (median_filter(one, 2 * BLANKING + 1) for one in (curvature / channel.steepness, heights))
    hissing = (bends > np.maximum(T.rough * level, T.loud)) & ~absent
    if channel.far:  # Fibrillation is slow there, and stands out of any hiss.
        waves = sensing.amplitude(sensing.smoothed(signal))
        waves, curvature = (median_filter(one, WINDOW // 2 + 1) for one in (waves, curvature))
        quiet = waves < np.maximum(T.quiet[channel.far] * channel.amplitude, T.over_hiss / 2 * curvature)
        hissing &= waves < T.over_hiss * curvature
    else:
        quiet = sensing.amplitude(signal) < T.quiet[channel.far] * channel.amplitude
    resting = quiet | absent | (heights < T.rest * maximum_filter1d(heights, WINDOW // 2))
    return lasting(~lasting(resting, T.rest_s * MONITOR.rate), WINDOW), hissing


def _recognize(signal: np.ndarray, beats: np.ndarray, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Return how unlike the calibration each beat is, and which are like it or like a neighbour."""
    windows, neighbours = shifted_windows(signal[None], beats), np.arange(len(beats))[:, None] + NEIGHBOURS
    repeated = (
        match(windows, unshifted(windows).take(neighbours, axis=0, mode="clip")).unlikeness < T.repeated
    )
    repeated &= (neighbours >= 0) & (neighbours < len(beats))
    unlikeness = match(windows, channel.templates).unlikeness.min(axis=1)
    return unlikeness, (unlikeness < T.recognized) | repeated.any(axis=1)
