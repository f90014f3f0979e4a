"""The test vectors of the C source. They come from the simulator, so they hold none of a patient's signal."""

import math

import numpy as np

from ecg2ecg.export.c.part import Part
from ecg2ecg.model.model import Model
from ecg2ecg.model.stream import Stream
from ecg2ecg.recording import Recording
from ecg2ecg.simulation import simulate
from ecg2ecg.trust.wiring import Wiring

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
        step /= model.synthesizer.monitor.size(pipeline.read(recording(step)).features).numpy() + 1e-6
    # Unlike `synthesize`, a stream does not look for the cause of its flags. This is not the model's patient.
    stream = Stream(model.synthesizer, rate, Wiring.of(model.inputs))
    expected = np.hstack([stream.push(recording(step)).signals, stream.flush().signals])[:, checked]
    tolerance_mv = (_INTEGER_TOLERANCE if int8 else _TOLERANCE) * float(np.abs(expected).max()) + 1e-4
    return Part(
        "test.c",
        constants={"CHECK_EVERY": length // _CHECKS + 1, "TOLERANCE_MV": tolerance_mv},
        tables={"cycle": counts.T, "step_mv": step, "level_mv": level[:, 0], "expected_mv": expected.T},
    )
