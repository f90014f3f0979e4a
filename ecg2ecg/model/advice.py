"""When much is flagged, look for the cause in the inputs' unit, order, polarities or storage, and name it.

Each channel is compared with what each input looked like in training, both ways up, and the cheapest
assignment is proposed. So n inputs take 2 n² comparisons, where the wirings number 2ⁿ n!. The model
itself then has to confirm the proposal, which it does not for a catheter that has moved.
"""

import math
import shlex
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.dsp.implant import Implant
from ecg2ecg.errors import warn
from ecg2ecg.io.labels import millivolts
from ecg2ecg.model.device_mismatch import clipping_and_blanking, other_filters
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording, joined_names
from ecg2ecg.trust.beat import Tally
from ecg2ecg.trust.monitor import PATCH_AFTER, PATCH_BEFORE
from ecg2ecg.trust.wiring import Rewired, Wiring

_STRETCH_S, _SHORTEST_S = 15, 3
_SUSPECT = 0.8  # a smaller share believed starts the search
_CONFIRMED, _CLEARLY = 0.7, 0.2  # the least share believed after the mending, and the least rise
_INERTIA = 0.02  # the share by which a change must lessen a channel's misfit
_LEEWAY = 8  # how many times larger or smaller inputs may be, and still have the same unit
_COUNTS_SIZE = 3  # how many times larger than at the fit whole numbers must be to pass for ADC counts
_MOST_COMPARISONS, _MOST_LISTED = 600, 6
_UNITS = {-3: "uV", 0: "mV", 3: "V"}  # by their power of ten in mV


def advise(
    synthesizer: Synthesizer,
    source: Rewired,
    tally: Tally,
    unit: str | None,
    device: Implant | None,
    only_unit: bool,
) -> bool:
    """Warn of a fault in the inputs that explains the flags, and return whether one was found.

    `unit` is the one that the user gave, and `device` the implant that the model was fitted for.
    `only_unit` skips the slow searches, of the wiring and the filters.
    """
    if not synthesizer.monitor.has_flags or (tally.believed >= _SUSPECT and (only_unit or not device)):
        return False
    start, stop = (round((time - source.start) * source.rate) for time in (tally.start, tally.stop))
    length = min(round(_STRETCH_S * source.rate), stop - start)
    first = min(max(round((tally.worst - source.start) * source.rate) - length // 2, start), stop - length)
    egm = source.take(first, first + length).select(source.wiring.inputs)
    if np.isfinite(egm.signals).all(axis=0).sum() < _SHORTEST_S * egm.rate:
        return False
    if device and device.is_slower_than(egm.rate) and tally.believed < _SUSPECT:
        warn(
            f"The model is for an implant at {device.rate:g} Hz, and this recording has {egm.rate:g} Hz. "
            "If it is the lab's, first pass it through the device's filters: ecg2ecg convert --implant FILE."
        )
        return True
    damage = clipping_and_blanking(egm, device, synthesizer.monitor.often_saturated[:, 0].numpy())
    if tally.believed >= _SUSPECT:  # What contradicts the description is worth knowing even without flags.
        return _warn_of_storage(damage, device)
    given = egm.signals - np.nanmedian(egm.signals, axis=1, keepdims=True)
    trial = _Trial(synthesizer, egm)
    gain = trial.gain(given)
    if gain != 1:
        size = "larger" if gain < 1 else "smaller"
        warn(f"The inputs are about 1000 times {size} than at the fit. {_unit_remedy(gain, unit)}")
    if synthesizer.monitor.expectation.expects_poor_output:
        return gain != 1
    if only_unit:
        return gain != 1 or _advise_on_counts(trial, trial.features(given))
    if _advise_on_wiring(trial, gain * given, source.wiring) or gain != 1:
        return True
    features = trial.features(given)
    if _advise_on_counts(trial, features):
        return True
    return _warn_of_storage(trial.filters(features, device) + damage, device)


def _unit_remedy(gain: float, unit: str | None) -> str:
    scale = millivolts(unit or "mV")
    if scale and (right := _UNITS.get(round(math.log10(gain * scale)))):
        return f"Correct the file's unit or, if it states none, use: --unit {right}"
    return "Check the unit."


def _advise_on_wiring(trial: "_Trial", signals: np.ndarray, wiring: Wiring) -> bool:
    order, signs = trial.assignment(signals)
    if (order == np.arange(len(order))).all() and (signs > 0).all():
        return False
    before, after = trial.believed(signals), trial.believed(signs[:, None] * signals[order])
    if after < max(_CONFIRMED, before + _CLEARLY):
        return False
    warn(
        f"The inputs seem to be wired otherwise than at the fit. From {trial.egm.start:.0f} to "
        f"{trial.egm.stop:.0f} s, {before:.0%} can be believed as they are, and {after:.0%} "
        f"{_remedy(wiring, order, signs)}"
    )
    return True


def _advise_on_counts(trial: "_Trial", features: Tensor) -> bool:
    values = np.nan_to_num(trial.egm.signals)
    if (values != np.rint(values)).any() or trial.synthesizer.monitor.size(features).median() < _COUNTS_SIZE:
        return False
    warn(
        "The inputs are whole numbers, and far larger than at the fit. If they are ADC counts, give the "
        f"voltage of one count in each, as in: --unit {shlex.quote(f'{trial.egm.names[0]}=0.125mV,...')}"
    )
    return True


def _warn_of_storage(faults: list[str], implant: Implant | None) -> bool:
    if faults:
        listed = "; ".join(faults[:_MOST_LISTED]) + "; and more" * (len(faults) > _MOST_LISTED)
        first = (
            "Correct the description of the implant" if implant else "If a device stored them, describe it"
        )
        warn(
            f"The inputs seem to be stored otherwise than at the fit: {listed}. "
            f"{first}, and fit again with --implant FILE (docs/implant.md)."
        )
    return bool(faults)


class _Trial:
    """Runs a model on variants of one stretch of inputs, each `(channels, samples)` around zero."""

    def __init__(self, synthesizer: Synthesizer, egm: Recording) -> None:
        self.synthesizer, self.egm = synthesizer, egm

    def gain(self, signals: np.ndarray) -> float:
        """Return the power of 1000 that brings the inputs to their size at the fit."""
        # The smaller trial comes first, as the front end blanks what is far too large.
        for tried, size, gain in ((1e-3, 1.0, 1e-3), (1.0, 1e-3, 1e3)):
            found = self.synthesizer.monitor.size(self.features(tried * signals)).median()
            if 1 / _LEEWAY < found / size < _LEEWAY:
                return gain
        return 1.0

    def assignment(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each input, the row of `signals` that suits it, and its sign."""
        from scipy.optimize import linear_sum_assignment  # It takes half a second to import.

        rows = np.arange(len(signals))
        costs = np.full((2, len(rows), len(rows)), np.inf)

        def compare(order: np.ndarray) -> None:
            for side, sign in enumerate((1, -1)):
                misfit = self.synthesizer.monitor.misfit(self.features(sign * signals[order]))
                costs[side, rows, order] = misfit.log().numpy()

        compare(rows)
        # Each turn runs the front end on all channels. Of very many, only the worst are tried elsewhere.
        count = max(_MOST_COMPARISONS // len(rows), 2)
        suspects = np.sort(np.argsort(costs.min(axis=0).diagonal())[-count:])
        for turn in range(1, len(suspects)):
            order = rows.copy()
            order[suspects] = np.roll(suspects, turn)
            compare(order)
        costs[0, rows, rows] -= _INERTIA
        order = linear_sum_assignment(costs.min(axis=0))[1]
        return order, 1 - 2 * costs.argmin(axis=0)[rows, order]

    def filters(self, features: Tensor, implant: Implant | None) -> list[str]:
        """Return a phrase for each input that another filter has shaped."""
        monitor = self.synthesizer.monitor
        # The first feature is the signal itself. Each beat of the bank has lost half of its mean.
        beats = monitor.bank[..., : PATCH_BEFORE + PATCH_AFTER].double().numpy()
        signals = features[:: monitor.width].double().numpy()
        beats += beats.mean(axis=-1, keepdims=True)
        return other_filters(self.egm.names, signals, beats, MONITOR.rate, for_implant=implant is not None)

    def believed(self, signals: np.ndarray) -> float:
        _, beats = self.synthesizer(self._recording(signals))
        return Tally(self.egm.start, self.egm.stop).add(beats).believed

    @torch.no_grad()
    def features(self, signals: np.ndarray) -> Tensor:
        return self.synthesizer.pipeline.monitored(self._recording(signals))

    def _recording(self, signals: np.ndarray) -> Recording:
        return replace(self.egm, signals=signals + self.synthesizer.pipeline.level.numpy())


def _remedy(wiring: Wiring, order: np.ndarray, signs: np.ndarray) -> str:
    """Return the flags that replace those given. They end the message, so that they are easy to copy."""
    channels = tuple(wiring.channels[row] for row in order)
    turned = {name for name, sign in zip(channels, signs, strict=True) if sign < 0}
    inverted = [name for name in channels if (name in turned) != (name in wiring.inverted)]
    inverted += [name for name in wiring.inverted if name not in channels]
    flags = {"--inputs": channels if channels != wiring.inputs else (), "--invert": inverted}
    text = " ".join(f"{flag} {shlex.quote(joined_names(names))}" for flag, names in flags.items() if names)
    if wiring == Wiring.of(wiring.inputs):
        return f"with: {text}"
    return f"if you replace your wiring with: {text}" if text else "if you leave out your wiring."
