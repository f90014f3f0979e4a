"""The thresholds by which beats are sensed and compared."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """A height is a share of the calibration's QRS complex in that channel, unless another is named.

    A value comes from physiology, or from how a defibrillator senses, unless its comment names the records of
    experiments/review that it was set on. A pair that says nothing else is for a near field and a far field.
    """

    # Which channels to sense
    prominent: float = 0.4  # A QRS complex counts in full if it stands out so well, against the best input's.
    far_hz: float = 5.0  # A far field has the share `far` of its power below this (cudb, mitdb).
    far: float = 0.04

    # Sensing a deflection
    blanking_s: float = 0.13  # as in a defibrillator, and short enough for 400/min
    own_waves_s: tuple[float, float] = (0.25, 0.4)  # before and after a beat lie its P wave and its T wave
    own_waves: tuple[float, float] = (0.35, 0.5)  # The threshold there is this share of that beat,
    over_t_wave: float = 1.5  # or so many times the calibration's T wave,
    tallest_t_wave: float = 0.8  # up to this share.
    decay_s: float = 0.15  # It then falls with this time constant,
    over_p_wave: float = 2.0  # to so many times the calibration's P wave,
    floors: tuple[float, float] = (0.08, 0.4)  # but within these. A device senses 0.4 mV of a 5 mV R wave.
    over_noise: float = 2.5  # A deflection also stands so many times above the signal around it.
    marked: float = 0.4  # A marker of the device lowers the floor and that margin to this share.
    widest_s: float = 0.25  # of a QRS complex, with its stimulus
    early: float = 0.85  # of the cycle
    compensatory: float = 1.25  # the interval after a premature beat, over the one before it

    # Judging a channel
    window_s: float = 2.0  # also the shortest continuous activity
    context_s: float = 3.0  # over which it is credible or silent. That holds a beat down to 20/min.
    rest_s: float = 0.22  # A channel rests if, for this long (cudb, iafdb),
    rest: float = 0.2  # it stays under this share of its recent peak,
    quiet: tuple[float, float] = (0.03, 0.015)  # or under this height. Fine fibrillation has about a tenth.
    over_hiss: float = 1.0  # A far field's waves pass this share of its curvature; hiss stays under half.
    steady: float = 0.15  # the most by which an interval of a steady rhythm differs from the last
    reach_s: tuple[float, float] = (0.08, 0.13)  # each way, the energy that a beat accounts for
    credible: float = 0.5  # the share of a channel's energy that recognized beats must hold (cudb, iafdb)
    clean: float = 0.9  # the same, for calibrated beats to show up another channel's noise (ptb-xl)
    clean_if_new: float = 0.7  # and for repeated beats of a new shape
    only_repeated: float = 0.8  # what a beat counts for in that share, if it is not calibrated
    mostly_steady: float = 0.7  # the share of the beats that are steady in a steady rhythm
    mostly_recognized: float = 0.8  # and that repeat in shape in any other
    few_beats: int = 3  # Fewer make no rhythm.
    rough: float = 1.15  # Noise has this much curvature for its slope: that of 25 Hz (mitdb 104).
    loud: float = 0.3  # It counts from this height (mitdb, edb).
    stray_alone: float = 0.2  # So does a difference of this height between cycles (nstdb, edb),
    stray_beside_others: float = 0.1  # or of this, where another channel can give the beats.
    faint: float = 0.02  # In a near field, deflections from this height are activity (iafdb)
    faint_rate_hz: float = 3.0  # if they come so fast.
    rates_hz: tuple[float, float] = (2.5, 9.0)  # of flutter and fibrillation
    in_band: float = 0.35  # Their waves keep this share of their power without baseline and hiss.

    gain: float = 1.3  # the most by which breathing and posture change the size of a beat

    # The unlikeness below which beats have one shape (mitdb)
    alike: float = 0.15
    repeated: float = 0.2  # in one channel, against a neighbour
    recognized: float = 0.3  # against the calibration in one channel, or against an earlier episode
    drifted: float = 0.5  # against the calibration, months later; also for a beat or two, which noise spoils
    drifted_if_familiar: float = 1.5  # the same, if the model finds the beats familiar
    if_novel: float = 0.08  # for beats that the model finds novel, if they are early, fast or in a series

    # The least shift of the ST level and of the T wave
    st_t_mv: tuple[float, float] = (0.065, 0.2)  # The European ST-T database counts 0.1 mV and 0.2 mV.
    st_t: tuple[float, float] = (0.025, 0.15)  # as a height, for an electrogram of many mV
    over_usual: float = 1.5  # times the departure that nine in ten calibration beats stay under (mitdb)
    fastest_st_s: float = 0.45  # In a shorter cycle, the last T wave covers the baseline.
    wider: float = 1.5  # A QRS complex that is so many times wider changes the ST-T by itself.


THRESHOLDS = Thresholds()
