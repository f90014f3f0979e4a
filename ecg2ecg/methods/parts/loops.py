"""Mean beats and their registration, as Kachenoura 2008 has them."""

from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples
from ecg2ecg.nn.filters import windows
from ecg2ecg.nn.registration import Registration
from ecg2ecg.passband import MONITOR

# The longest beat, in samples before and after its QRS complex.
MAX_BEFORE, MAX_AFTER = MONITOR.rate // 2, MONITOR.rate
MAX_SHIFT = 6  # the paper's Δ, here 47 ms


def training_beats(examples: Examples) -> Tensor:
    beats = examples.beats[examples.usable[examples.beats]]
    if len(beats) < 2:
        raise InputError("This method needs heartbeats, and the ECG shows too few. Fit on a longer span.")
    return beats


def beat_extent(beats: Tensor) -> tuple[int, int]:
    """Return a third of the median RR interval before the QRS complex, and two thirds after it."""
    interval = max(int(beats.diff().median()), MONITOR.rate // 4)
    return min(interval // 3, MAX_BEFORE), min(interval - interval // 3, MAX_AFTER)


def register_mean_loops(registration: Registration, vgm: Tensor, vcg: Tensor, beats: Tensor) -> None:
    """Average each over the beats (eq. 6), and register the VGM loop to the VCG loop (eq. 7 to 11)."""
    registration.fit(*(windows(loop, beats, *beat_extent(beats)).mean(dim=0) for loop in (vgm, vcg)))
