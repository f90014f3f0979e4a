"""What a review needs to know of the calibration, taken from the training beats in the model file."""

from dataclasses import replace

import numpy as np
import torch

from ecg2ecg.beats.departure import AFTER, BEFORE
from ecg2ecg.beats.grouping import Group, group_beats
from ecg2ecg.beats.likeness import cut, match, shifted_windows, unshifted
from ecg2ecg.beats.sensing import amplitude, centred, steepness
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.follow_up.st_changes import StShifts, qrs_width
from ecg2ecg.grid import grid_span
from ecg2ecg.leads import label_kind
from ecg2ecg.model.model import Model
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.trust.monitor import PATCH_AFTER, PATCH_BEFORE, Monitor

_BEAT = np.arange(-BEFORE, AFTER)  # the samples of a stored beat
_SECONDS = _BEAT / MONITOR.rate
_QRS, _P_WAVE, _T_WAVE = np.abs(_SECONDS) <= 0.1, _SECONDS < -0.15, _SECONDS > 0.2
_LEAST_NOISE = 0.05  # of a channel's energy: however clean it was, it will drift by this much
_TWINS, _ILLEGIBLE = 2, 0.2  # Shapes can be told if the typical beat has two others within this unlikeness.
_SETTLING_S = 2  # of the front end's baseline


class Channel:
    """The calibration's beats in one input.

    Attributes:
        steepness, amplitude: Those envelopes at a typical QRS complex.
        p_wave, t_wave: The steepness before and after the QRS complex, as a share of that in it.
        far: Whether it holds the slow waves of a far field. A device filters those out of a near field.
        delay: By how many samples it is steepest after the centre of the QRS complex.
        templates: Its shapes, each around its steepest moment.
    """

    def __init__(self, signals: np.ndarray, row: int, beats: np.ndarray) -> None:
        signal = signals[[row]]
        steep, tall = (cut(measure(signal), beats, _BEAT)[:, 0] for measure in (steepness, amplitude))
        self.row = row
        self.steepness, self.amplitude = (
            float(np.median(one[:, _QRS].max(axis=1))) + 1e-9 for one in (steep, tall)
        )
        self.p_wave = float(np.median(steep[:, _P_WAVE].max(axis=1))) / self.steepness
        self.t_wave = float(
            np.quantile(steep[:, _T_WAVE].max(axis=1) / (steep[:, _QRS].max(axis=1) + 1e-9), 0.75)
        )
        waves, taper = cut(signal, beats, _BEAT)[:, 0], np.hanning(len(_BEAT))
        power = np.abs(np.fft.rfft((waves - np.average(waves, 1, taper, keepdims=True)) * taper)) ** 2
        slow = np.fft.rfftfreq(len(_BEAT), 1 / MONITOR.rate) < T.far_hz
        self.far = bool(power[:, slow].sum() > T.far * power.sum())
        delays = _BEAT[(steep * _QRS).argmax(axis=1)]
        self.delay = int(np.median(delays))
        self.templates = np.array(
            [group.template for group in _held(shifted_windows(signal, beats + delays))]
        )


class Calibration:
    """The electrograms of the calibration's beats, as the model's front end filters them.

    Attributes:
        ventricular: The inputs in which the QRS complex stands out, the clearest first. There may be none.
        legible: Whether the beats repeat well enough to tell shapes by. In atrial fibrillation, atrial
            channels do not.
        templates: `(shapes, values)`: each shape that the calibration held more than once.
        offsets: By how many samples the model centres each later, as on the stimulus of a paced beat.
        shares: The share of its beats that had each of those shapes.
        qrs_width: That of the commonest.
        st_shifts: It is None for a model of format 1 or 2, whose stored beats end too soon.
    """

    def __init__(self, model: Model) -> None:
        self._synthesizer, monitor = model.synthesizer, model.synthesizer.monitor
        self.often_saturated = monitor.often_saturated[:, 0].numpy()
        signals, drawn = _stored_beats(monitor)
        heights = np.median(cut(steepness(signals), drawn, _BEAT[_QRS]).max(axis=-1), axis=0) + 1e-9
        # The ceiling is set by a channel's steepest wave. In an atrial channel, that dwarfs the QRS complex.
        prominence = heights / monitor.finder.ceiling[:, 0].numpy()
        prominence = np.minimum(prominence / (T.prominent * prominence.max()), 1)
        self._shares = (prominence / heights)[:, None]
        beats = self.centred(signals, drawn, np.ones(len(signals), dtype=bool))
        self._weights = (prominence**2 * [_weight(signal, beats) for signal in signals])[:, None]
        windows = shifted_windows(self._weights * signals, beats)
        twins = np.sort(match(windows, unshifted(windows)).unlikeness, axis=1)[:, : _TWINS + 1]
        self.legible = len(windows) <= _TWINS or bool(np.median(twins[:, -1]) < _ILLEGIBLE)
        held = _held(windows)
        self.templates = np.array([group.template for group in held])
        self.offsets = [round(np.median((drawn - beats)[group.members])) for group in held]
        self.shares = np.array([len(group.members) for group in held]) / len(beats)

        rows = [row for row, name in enumerate(model.inputs) if label_kind(name) != "atrial"]
        channels = [Channel(signals, row, beats) for row in rows if prominence[row] > T.prominent]
        channels.sort(key=lambda channel: channel.p_wave)
        self.ventricular = [one for one in channels if one.p_wave < T.floors[1]] or channels[
            : int(self.legible)
        ]
        far = np.isin(range(len(signals)), [one.row for one in self.ventricular if one.far])
        millivolts = np.ravel(model.synthesizer.pipeline.frontend.linear_scale())
        self.st_shifts = StShifts(monitor.changes, far, millivolts) if len(monitor.changes.bank) else None
        self.qrs_width = qrs_width(signals, beats[held[0].members])

    @torch.no_grad()
    def filtered(self, egm: Recording) -> np.ndarray:
        """Return the inputs on the 128 Hz grid, filtered and scaled as those of the calibration were."""
        # A mirror image before the start lets the filters settle, or the first beat would look odd.
        mirrored = round(_SETTLING_S * egm.rate)
        signals = np.pad(egm.signals, ((0, 0), (mirrored, 0)), mode="reflect")
        longer = replace(egm, signals=signals, start=egm.start - mirrored / egm.rate)
        features = self._synthesizer.pipeline.monitored(longer)
        return features[:: self._synthesizer.monitor.width, -grid_span(egm)[1] :].numpy()

    def centred(self, filtered: np.ndarray, beats: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Return the centres of the beats near these samples, in the inputs that are `usable`."""
        return centred(np.square(self._shares * steepness(filtered))[usable].sum(axis=0), beats)

    def windows(self, filtered: np.ndarray, beats: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Return the `shifted_windows` of the beats at these samples. Inputs that are not `usable` are 0."""
        return shifted_windows(usable[:, None] * self._weights * filtered, beats)


def _stored_beats(monitor: Monitor) -> tuple[np.ndarray, np.ndarray]:
    """Return the model's beats as one signal, a second apart, and the sample of each."""
    cuts, before = monitor.changes.bank.float().numpy().transpose(1, 0, 2), BEFORE
    if not cuts.size:  # A file of format 1 or 2 has only the shorter ones.
        cuts, before = monitor.bank[..., : PATCH_BEFORE + PATCH_AFTER].float().numpy(), PATCH_BEFORE
    middle = MONITOR.rate // 2
    signals = cuts.take(np.arange(-middle, middle) + before, axis=-1, mode="clip").reshape(len(cuts), -1)
    return signals, np.arange(middle, signals.shape[1], MONITOR.rate)


def _held(windows: np.ndarray) -> list[Group]:
    """Return the groups of more than one beat, or else the first."""
    groups = group_beats(windows, np.ones(len(windows), dtype=bool))
    return [group for group in groups if len(group.members) > 1] or groups[:1]


def _weight(signal: np.ndarray, beats: np.ndarray) -> float:
    """Return one channel's weight in a comparison: the better its beats repeat, the more it counts."""
    windows = shifted_windows(signal[None], beats)
    residuals = np.sort(match(windows, unshifted(windows)).residual, axis=1)
    noise = np.median(residuals[:, len(beats) // 4])
    return float((noise + _LEAST_NOISE * np.median(np.square(unshifted(windows)).sum(axis=1)) + 1e-9) ** -0.5)
