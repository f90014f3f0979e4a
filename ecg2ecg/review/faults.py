"""The spans of an episode in which the signal is poor."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, percentile_filter

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Recording
from ecg2ecg.review.calibration import Calibration, roughness
from ecg2ecg.review.findings import Fault
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.faults import REACH_S

_SHORTEST_GAP_S = 0.1  # A device's blanking is shorter.
_FLAT_S = 1.0
_NOISE_WINDOW_S = 2
# Signal is noisy if even its quietest quarter is this rough, against a QRS complex and the calibration.
_OF_QRS, _OF_CALIBRATION = 0.35, 4


def find_faults(
    egm: Recording, filtered: np.ndarray, grid_start: float, rows: Sequence[Beat], calibration: Calibration
) -> list[Fault]:
    """Return the faults of the inputs `egm`. `filtered` holds them at 128 Hz from the time `grid_start`."""
    length = round(_FLAT_S * egm.rate)
    still = maximum_filter1d(egm.signals, length) == minimum_filter1d(egm.signals, length)
    floor = [percentile_filter(row, 25, _NOISE_WINDOW_S * RATE + 1) for row in roughness(filtered)]
    limit = np.maximum(_OF_QRS * calibration.roughness, _OF_CALIBRATION * calibration.quiet_roughness)
    gaps = _spans(np.isnan(egm.signals), egm.start, egm.rate, "gap")
    return [
        *(gap for gap in gaps if gap.stop - gap.start >= _SHORTEST_GAP_S),
        *_spans(maximum_filter1d(still, length), egm.start, egm.rate, "flat"),
        *_spans(np.array(floor) > limit, grid_start, RATE, "noise"),
        *(
            Fault(row.time - REACH_S, row.time + REACH_S, "saturated")
            for row in rows
            if row.reason == "saturated"
        ),
    ]


def _spans(mask: np.ndarray, start: float, rate: float, cause: str) -> list[Fault]:
    """Return the spans in which `mask`, `(channels, samples)`, is set in any channel."""
    return [
        Fault(begin, end, cause) for begin, end in (start + runs(np.logical_or.reduce(mask)) / rate).tolist()
    ]
