"""The spans of an episode in which the signal is poor."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import percentile_filter

from ecg2ecg.dsp.channels import clipped_samples
from ecg2ecg.dsp.gaps import runs
from ecg2ecg.follow_up.calibration import Calibration, roughness
from ecg2ecg.follow_up.findings import Fault
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import REACH_S
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat

_SHORTEST_GAP_S = 0.1  # A device's blanking is shorter.
_FLAT_S = 1.0
_COARSE = 0.3  # A channel that repeats this share of its samples has too few bits to show its own noise.
_FEWEST_LEVELS = 50
_NOISE_WINDOW_S = 2
# Signal is noisy if even its quietest quarter is this rough, against a QRS complex and the calibration.
_OF_QRS, _OF_CALIBRATION = 0.35, 4


def find_faults(
    egm: Recording, filtered: np.ndarray, grid_start: float, rows: Sequence[Beat], calibration: Calibration
) -> list[Fault]:
    """Return the faults of the inputs `egm`. `filtered` holds them at 128 Hz from the time `grid_start`."""
    floor = [percentile_filter(row, 25, _NOISE_WINDOW_S * MONITOR.rate + 1) for row in roughness(filtered)]
    limit = np.maximum(_OF_QRS * calibration.roughness, _OF_CALIBRATION * calibration.quiet_roughness)
    gaps = _spans(np.isnan(egm.signals), egm.start, egm.rate, "gap")
    saturated = [row.time for row in rows if row.reason == "saturated"]
    if not any(map(_is_clipped, egm.signals)):
        saturated = []
    return [
        *(gap for gap in gaps if gap.stop - gap.start >= _SHORTEST_GAP_S),
        *_spans(dead_samples(egm), egm.start, egm.rate, "flat"),
        *_spans(np.array(floor) > limit, grid_start, MONITOR.rate, "noise"),
        *(Fault(time - REACH_S, time + REACH_S, "saturated") for time in saturated),
    ]


def dead_samples(egm: Recording) -> np.ndarray:
    """Return `(channels, samples)`: where a channel holds one value for a second or more.

    With few bits, a heart that stands still does that too. So a coarse one is dead only if it never moves.
    """
    repeated = np.diff(egm.signals, prepend=egm.signals[:, :1]) == 0
    dead = np.zeros_like(repeated)
    for own, still in zip(dead, repeated, strict=True):
        spans = runs(still)
        for first, last in spans[spans[:, 1] - spans[:, 0] >= _FLAT_S * egm.rate]:
            own[first:last] = True
        own &= own.all() or still[~own].mean() < _COARSE
    return dead


def _is_clipped(signal: np.ndarray) -> bool:
    """Return whether a channel meets a rail. A wave that is only a few bits tall merely looks cut off."""
    return len(np.unique(signal)) > _FEWEST_LEVELS and bool(clipped_samples(signal).any())


def _spans(mask: np.ndarray, start: float, rate: float, cause: str) -> list[Fault]:
    """Return the spans in which `mask`, `(channels, samples)`, is set in any channel."""
    spans = start + runs(np.logical_or.reduce(mask)) / rate
    return [Fault(begin, end, cause) for begin, end in spans.tolist()]
