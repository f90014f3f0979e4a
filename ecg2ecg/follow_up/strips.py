"""The signals that the page shows, packed small, and the choice of those that fit into it."""

import base64
import heapq
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import torch

from ecg2ecg.dsp.gaps import bridge_gaps, runs
from ecg2ecg.model.pipeline import interpolate
from ecg2ecg.recording import MARKER_LABELS, Recording

BUDGET_BYTES = 16_000_000  # With the lists, the page stays under 20 MB.

_ECG_STEP_MV = 0.005  # a twentieth of a millimetre
_EGM_STEPS = 150  # from an electrogram's baseline to its tallest waves
_FASTEST_EGM = 512
_BYTES_PER_MARK = 40  # what a beat, a row or a marker takes


@dataclass(eq=False)
class PackedStrip:
    """A stretch of an episode. `signals` is what the page's script unpacks: None if there was no room."""

    start: float
    stop: float
    size: int
    signals: dict[str, Any] | None


def make_strip(ecg: Recording, egm: Recording, ecg_rate: float, rows: int) -> PackedStrip:
    """Pack a stretch of synthesized `ecg` at `ecg_rate`, with its inputs and their markers."""
    markers = [[round(time, 3), label] for time, label in egm.annotations if label in MARKER_LABELS]
    waves = bridge_gaps(egm.signals)
    waves = waves - np.median(waves, axis=1, keepdims=True)
    heights = np.maximum(np.quantile(np.abs(waves), 0.995, axis=1), 1e-3)
    packed = {
        "ecg": _pack(ecg, bridge_gaps(ecg.signals), ecg_rate, np.full(len(ecg.names), _ECG_STEP_MV)),
        "egm": _pack(egm, waves, min(egm.rate, _FASTEST_EGM), heights / _EGM_STEPS),
    }
    size = sum(len(part["data"]) + 20 * sum(map(len, part["gaps"])) for part in packed.values())
    signals = packed | {"rate": egm.rate, "markers": markers, "heights": heights.round(4).tolist()}
    return PackedStrip(egm.start, egm.stop, size + _BYTES_PER_MARK * (2 * rows + len(markers)), signals)


class StripBudget:
    """Keeps the signals of the strips that are most worth seeing, and lets go of the others."""

    def __init__(self) -> None:
        self._kept: list[tuple[Sequence[float], int, PackedStrip]] = []
        self._order, self._size = count(0, -1), 0

    def offer(self, strip: PackedStrip, priority: Sequence[float]) -> None:
        heapq.heappush(self._kept, (priority, next(self._order), strip))
        self._size += strip.size
        while self._size > BUDGET_BYTES:
            dropped = heapq.heappop(self._kept)[2]
            dropped.signals, self._size = None, self._size - dropped.size


def _pack(recording: Recording, signals: np.ndarray, rate: float, steps_mv: np.ndarray) -> dict[str, Any]:
    """Round the `signals` of a recording to steps, and deflate their second differences, of 16 bits."""
    if rate != recording.rate:
        samples = math.ceil(recording.duration * rate)
        signals = interpolate(torch.tensor(signals).float(), recording.rate, rate, 0.0, samples).numpy()
    levels = np.rint(signals / steps_mv[:, None]).clip(-32000, 32000).astype(np.int64)
    # The differences may wrap around, as the sums that undo them do too.
    differences = np.diff(levels, 2, prepend=np.zeros((len(levels), 2), dtype=int)).astype(np.int16)
    # With the sign in the lowest bit, the high bytes are nearly all zero, and deflate to nothing.
    codes = ((differences << 1) ^ (differences >> 15)).astype("<u2").view(np.uint8).reshape(-1, 2)
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    return {
        "rate": rate,
        "steps": steps_mv.tolist(),
        "data": base64.b64encode(deflate.compress(codes.T.tobytes()) + deflate.flush()).decode(),
        "gaps": [(runs(np.isnan(row)) / recording.rate).round(3).tolist() for row in recording.signals],
    }
