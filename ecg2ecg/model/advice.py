"""When much is flagged: look for the order, polarities and unit that the model was fitted with, and say so.

Each channel is compared with what each input looked like in training, both ways up, and the cheapest
assignment is proposed. So n inputs take 2 n² comparisons, where the wirings number 2ⁿ n!. The model
itself then has to confirm the proposal, which it does not for a catheter that has moved.
"""

import csv
import io
import math
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.errors import warn
from ecg2ecg.io.labels import millivolts
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Tally
from ecg2ecg.trust.wiring import Rewired, Wiring

_STRETCH_S, _SHORTEST_S = 15, 3
_SUSPECT = 0.8  # a smaller share believed starts the search
_CONFIRMED, _CLEARLY = 0.7, 0.2  # the least share believed after the mending, and the least rise
_INERTIA = 0.02  # the share by which a change must lessen a channel's misfit
_LEEWAY = 8  # how many times larger or smaller inputs may be, and still have the same unit
_UNITS = {-3: "uV", 0: "mV", 3: "V"}  # by their power of ten in mV


def advise(synthesizer: Synthesizer, source: Rewired, tally: Tally, unit: str | None = None) -> None:
    """Warn of a fault in the wiring, if one explains the flags. `unit` is the one that the user gave."""
    if tally.believed >= _SUSPECT:
        return
    start, stop = (round((time - source.start) * source.rate) for time in (tally.start, tally.stop))
    length = min(round(_STRETCH_S * source.rate), stop - start)
    first = min(max(round((tally.worst - source.start) * source.rate) - length // 2, start), stop - length)
    egm = source.take(first, first + length).select(source.wiring.inputs)
    if np.isfinite(egm.signals).all(axis=0).sum() < _SHORTEST_S * egm.rate:
        return
    given = egm.signals - np.nanmedian(egm.signals, axis=1, keepdims=True)
    trial = _Trial(synthesizer, egm)
    gain = trial.gain(given)
    if gain != 1:
        unit = _UNITS.get(round(math.log10(gain * (millivolts(unit or "mV") or 1))))
        warn(
            f"The inputs are about 1000 times {'larger' if gain < 1 else 'smaller'} than at the fit. "
            + (
                f"Correct the file's unit or, if it states none, use: --unit {unit}"
                if unit
                else "Check the unit."
            )
        )
    if synthesizer.monitor.expectation.hopeless:
        return
    order, signs = trial.assignment(gain * given)
    if (order == np.arange(len(order))).all() and (signs > 0).all():
        return
    before, after = trial.believed(gain * given), trial.believed(gain * signs[:, None] * given[order])
    if after >= max(_CONFIRMED, before + _CLEARLY):
        warn(
            f"The inputs seem to be wired otherwise than at the fit. From {egm.start:.0f} to "
            f"{egm.stop:.0f} s, {before:.0%} can be believed as they are, and {after:.0%} "
            f"{_remedy(source.wiring, order, signs)}"
        )


class _Trial:
    """Runs a model on variants of one stretch of inputs, each `(channels, samples)` around zero."""

    def __init__(self, synthesizer: Synthesizer, egm: Recording) -> None:
        self.synthesizer, self._egm = synthesizer, egm

    def gain(self, signals: np.ndarray) -> float:
        """The power of 1000 that brings the inputs to their size at the fit. Finer steps mean nothing."""
        # The smaller trial comes first, as the front end blanks what is far too large.
        for tried, size, gain in ((1e-3, 1.0, 1e-3), (1.0, 1e-3, 1e3)):
            found = self.synthesizer.monitor.size(self._features(tried * signals)).median()
            if 1 / _LEEWAY < found / size < _LEEWAY:
                return gain
        return 1.0

    def assignment(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each input, the row of `signals` that suits it, and its sign."""
        from scipy.optimize import linear_sum_assignment  # It takes half a second to import.

        rows = np.arange(len(signals))
        costs = np.empty((2, len(rows), len(rows)))
        for turn in rows:
            order = np.roll(rows, turn)
            for side, sign in enumerate((1, -1)):
                misfit = self.synthesizer.monitor.misfit(self._features(sign * signals[order]))
                costs[side, rows, order] = misfit.log().numpy()
        costs[0, rows, rows] -= _INERTIA
        order = linear_sum_assignment(costs.min(axis=0))[1]
        return order, 1 - 2 * costs.argmin(axis=0)[rows, order]

    def believed(self, signals: np.ndarray) -> float:
        beats = self.synthesizer(self._recording(signals)).beats
        return Tally(self._egm.start, self._egm.stop).add(beats).believed

    @torch.no_grad()
    def _features(self, signals: np.ndarray) -> Tensor:
        return self.synthesizer.pipeline.read(self._recording(signals)).features

    def _recording(self, signals: np.ndarray) -> Recording:
        return replace(self._egm, signals=signals + self.synthesizer.pipeline.level.numpy())


def _remedy(wiring: Wiring, order: np.ndarray, signs: np.ndarray) -> str:
    """The flags that replace those given. They end the message, so that they are easy to copy."""
    channels = tuple(wiring.channels[row] for row in order)
    turned = {name for name, sign in zip(channels, signs, strict=True) if sign < 0}
    inverted = [name for name in channels if (name in turned) != (name in wiring.inverted)]
    inverted += [name for name in wiring.inverted if name not in channels]
    flags = {"--inputs": channels if channels != wiring.inputs else (), "--invert": inverted}
    text = " ".join(f"{flag} {_listed(names)}" for flag, names in flags.items() if names)
    if wiring == Wiring.of(wiring.inputs):
        return f"with: {text}"
    return f"if you replace your wiring with: {text}" if text else "if you leave out your wiring."


def _listed(names: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return shlex.quote(line.getvalue())
