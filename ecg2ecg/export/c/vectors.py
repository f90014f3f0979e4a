"""The test vectors of the C source. They come from the simulator, so they hold none of a patient's signal."""

import math
import warnings

import numpy as np
import torch

from ecg2ecg.errors import InputWarning
from ecg2ecg.export.c.part import Part
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording
from ecg2ecg.simulation import simulate

_ELECTRODES = ("COIL1", "DISTVG", "COIL2", "PROXVD", "PROXA")
_CYCLE_S = 0.8
_CHECKS = 100
# Shares of the tallest wave. Integers need more, as the least difference can round an input the other way.
_TOLERANCE, _INTEGER_TOLERANCE = 0.005, 0.02


def vectors(model: Model, rate: float, delay: int, settle: int, *, int8: bool) -> Part:
    """Return one heart cycle of inputs, to be repeated, and what `synthesize` makes of it once settled."""
    pipeline = model.synthesizer.pipeline
    patient = simulate(duration=_CYCLE_S, rate=rate)
    cycle = np.stack([patient[_ELECTRODES[row % len(_ELECTRODES)]] for row in range(len(model.inputs))])
    counts = np.rint(30_000 * cycle / np.abs(cycle).max(axis=1, keepdims=True)).astype(np.int16)
    length, level = cycle.shape[1], pipeline.level.numpy()
    checked = settle - delay + np.arange(_CHECKS) * (length // _CHECKS + 1)
    cycles = math.ceil((checked[-1] + delay + 1) / length)

    def recording(step: np.ndarray) -> Recording:
        return Recording(np.tile(step[:, None] * counts + level, cycles), model.inputs, rate)

    # Give each input the size that it had in training. The first guess is small, so that nothing is blanked.
    step = np.full(len(cycle), 1e-8)
    for _ in range(3):
        with torch.no_grad():
            step /= model.synthesizer.monitor.size(pipeline.read(recording(step)).features).numpy() + 1e-6
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # It is not this model's patient.
        expected = model.synthesize(recording(step)).signals[:, checked]
    return Part(
        "test.c",
        constants={
            "CHECK_EVERY": length // _CHECKS + 1,
            "TOLERANCE_MV": (_INTEGER_TOLERANCE if int8 else _TOLERANCE) * float(np.abs(expected).max())
            + 1e-4,
        },
        tables={"cycle": counts.T, "step_mv": step, "level_mv": level[:, 0], "expected_mv": expected.T},
    )
