"""What a review needs to know of the calibration, taken from the training beats in the model file."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d

from ecg2ecg.beats.grouping import group_beats
from ecg2ecg.beats.likeness import PATCH, match, shifted_windows, unshifted
from ecg2ecg.grid import grid_span
from ecg2ecg.model.model import Model
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.trust.monitor import PATCH_AFTER, PATCH_BEFORE

_QRS = np.abs(PATCH) <= 0.05 * MONITOR.rate
_LEAST_NOISE = 0.05  # of a channel's energy: however clean it was, it will drift by this much
# Electrograms show the shape of a beat if the typical one has this many others within this unlikeness.
_TWINS, _ILLEGIBLE = 2, 0.2
_VENTRICULAR = 0.4  # A channel is ventricular if its QRS complex has this share of the best one's prominence.
_SETTLING_S = 2  # of the front end's baseline


class Calibration:
    """The electrograms of the calibration's beats, as the model's front end filters them.

    Attributes:
        legible: Whether they repeat well enough to tell shapes by. Atrial channels in fibrillation do not.
        templates: `(shapes, values)`: each shape that the calibration held more than once.
        shares: The share of its beats that had each of those shapes.
        roughness: `(channels, 1)`: the `roughness` of a typical QRS complex.
        quiet_roughness: `(channels, 1)`: the same where the signal is quietest.
    """

    def __init__(self, model: Model) -> None:
        self._synthesizer = model.synthesizer
        bank = model.synthesizer.monitor.bank[..., : PATCH_BEFORE + PATCH_AFTER].float().numpy()
        patches = bank.take(PATCH + PATCH_BEFORE, axis=-1, mode="clip").transpose(1, 0, 2)
        self._steepness = (
            np.quantile(_steepness(patches)[..., _QRS].max(axis=-1), 0.25, axis=0)[:, None] + 1e-9
        )
        # The ceiling is set by a channel's steepest wave. In an atrial channel, that dwarfs the QRS complex.
        prominence = self._steepness / model.synthesizer.monitor.finder.ceiling.numpy()
        prominence = np.minimum(prominence / (_VENTRICULAR * prominence.max()), 1)
        self._ventricular = prominence[:, 0] == 1
        self._weights = prominence**2 * [[_weight(patches[:, [row]])] for row in range(len(bank))]
        windows = shifted_windows(self._weights * patches)
        twins = np.sort(match(windows, unshifted(windows)).unlikeness, axis=1)[:, : _TWINS + 1]
        self.legible = len(windows) <= _TWINS or bool(np.median(twins[:, -1]) < _ILLEGIBLE)
        groups = group_beats(windows, np.ones(len(patches), dtype=bool))
        held = [group for group in groups if len(group.members) > 1] or groups[:1]
        self.templates = np.array([group.template for group in held])
        self.shares = np.array([len(group.members) for group in held]) / len(patches)
        self.roughness = np.median(roughness(patches)[..., _QRS].max(axis=-1), axis=0)[:, None] + 1e-9
        self.quiet_roughness = np.median(roughness(bank).min(axis=-1), axis=1)[:, None]

    @torch.no_grad()
    def filtered(self, egm: Recording) -> np.ndarray:
        """Return the inputs on the 128 Hz grid, filtered and scaled as those of the calibration were."""
        # A mirror image before the start lets the filters settle, or the first beat would look odd.
        mirrored = round(_SETTLING_S * egm.rate)
        signals = np.pad(egm.signals, ((0, 0), (mirrored, 0)), mode="reflect")
        longer = replace(egm, signals=signals, start=egm.start - mirrored / egm.rate)
        features = self._synthesizer.pipeline.monitored(longer)
        return features[:: self._synthesizer.monitor.width, -grid_span(egm)[1] :].numpy()

    def activity(self, filtered: np.ndarray, dead: np.ndarray) -> np.ndarray:
        """Return how steep the ventricular channels are at each sample, as a share of a typical QRS complex.

        A beat shows in most of them, and an artefact in few, so this is their lower median. `dead`, which
        has the shape of `filtered`, marks what to leave out.
        """
        shares = np.where(dead, np.inf, _steepness(filtered) / self._steepness)[self._ventricular]
        middle = np.maximum(np.isfinite(shares).sum(axis=0, keepdims=True) - 1, 0) // 2
        return np.nan_to_num(np.take_along_axis(np.sort(shares, axis=0), middle, axis=0)[0], posinf=0)

    def windows(self, filtered: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Return the `shifted_windows` of the beats that lie so many seconds into `filtered`."""
        samples = np.rint(seconds * MONITOR.rate).astype(int)
        patches = filtered.take(samples[:, None] + PATCH, axis=1, mode="clip").transpose(1, 0, 2)
        return shifted_windows(self._weights * patches)


def _steepness(signals: np.ndarray) -> np.ndarray:
    """Return the RMS slope over about the length of a QRS complex, along the last axis at 128 Hz."""
    return np.sqrt(gaussian_filter1d(np.gradient(signals, axis=-1) ** 2, 0.03 * MONITOR.rate, mode="nearest"))


def roughness(signals: np.ndarray) -> np.ndarray:
    """Return the RMS curvature likewise. Noise has much of it, and a wide beat little."""
    curvature = np.diff(signals, 2, prepend=signals[..., :1], append=signals[..., -1:])
    return np.sqrt(gaussian_filter1d(curvature**2, 0.03 * MONITOR.rate, mode="nearest"))


def _weight(patches: np.ndarray) -> float:
    """Return one channel's weight in a comparison: the better its beats repeat, the more it counts."""
    windows = shifted_windows(patches)
    residuals = np.sort(match(windows, unshifted(windows)).residual, axis=1)
    noise = np.median(residuals[:, len(patches) // 4])
    return float((noise + _LEAST_NOISE * np.median(np.square(unshifted(windows)).sum(axis=1)) + 1e-9) ** -0.5)
