"""The correction: it adds to the networks' ECG what the inputs show and that ECG lacks.

Networks that learned a minute of one rhythm draw that rhythm's beat from almost any input. But volume
conduction is linear, so an input that sees the far field is a filtered mix of the leads, x ≈ H y. The
residual x − H ŷ of the drawn ECG ŷ is then the change that the networks erased, and a Wiener filter K
carries it back to the leads. `far_field.py` fits it.
"""

from collections.abc import Mapping
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.filters import filtered, unpadded
from ecg2ecg.nn.streaming import Samples, local

BASELINE_PAST_S, BASELINE_AHEAD_S = 2.0, 0.5  # of the filter that takes the wander out of the inputs
RESPONSE_PAST_S = 0.5  # of H, which has to hold the tail of a device's high-pass filter
INVERSE_PAST_S = 0.375  # of K
DELAY_S = 0.016  # how far H and K each see ahead, since a device's filters shift a wave by about as much
_SLOW_S = 0.031  # each way. Smoothing by this much cancels the usual, sharp errors within a QRS complex.
_GATE_S = 0.0625  # each way: the power of the residual is averaged over about a QRS complex
# The correction fades in for this long. A span that begins within a beat has a false baseline at first.
_FADE_S = 0.3
_STEEPNESS = 3
_MISSED = 0.8  # the RMS of the part of a change that three far-field inputs miss, over that of the residual

PAST_S = RESPONSE_PAST_S + INVERSE_PAST_S + _SLOW_S + _GATE_S
AHEAD_S = 2 * DELAY_S + _SLOW_S + _GATE_S


class Correction(nn.Module):
    """Adds a small residual to the drawn ECG, and replaces that ECG where the residual is large.

    A large residual means that the networks have met a beat of an unknown kind. What they draw of it is
    then worthless, and the linear estimate from the inputs alone takes its place.

    Args:
        inputs: How many of the model's inputs it uses.
        baseline_ahead: How many samples ahead it may read those inputs to remove their baseline.

    Attributes:
        channels: Which of the model's inputs it uses.
        baseline: The filter that gives them the baseline of the reference ECG.
        lead_field, response: H, as a mix of the leads and then a filter for each input.
        inverse: K twice over, first for the residual and then for the inputs themselves.
        thresholds: The powers of K (x − H ŷ), in mV², at which half of it is added, and at which half of
            the ECG is replaced.
    """

    def __init__(self, inputs: int, leads: int, rate: int, baseline_ahead: int) -> None:
        super().__init__()
        self.rate, self.baseline_ahead, self.delay = rate, baseline_ahead, round(DELAY_S * rate)
        self.past, self.ahead = round(PAST_S * rate), round(AHEAD_S * rate)

        def taps(past_s: float, ahead: int) -> int:
            return round(past_s * rate) + 1 + ahead

        def window(reach_s: float) -> Tensor:
            weights = torch.from_numpy(np.hanning(2 * round(reach_s * rate) + 3)[None, 1:-1]).float()
            return weights / weights.sum()

        self.channels = nn.Buffer(torch.arange(inputs))
        self.baseline = nn.Buffer(torch.zeros(1, taps(BASELINE_PAST_S, baseline_ahead)))
        self.lead_field = nn.Buffer(torch.zeros(inputs, leads))
        self.response = nn.Buffer(torch.zeros(inputs, taps(RESPONSE_PAST_S, self.delay)))
        self.inverse = nn.Buffer(torch.zeros(2, leads, inputs, taps(INVERSE_PAST_S, self.delay)))
        self.thresholds = nn.Buffer(torch.ones(2, 1))
        self.slow_window = nn.Buffer(window(_SLOW_S), persistent=False)
        self.gate_window = nn.Buffer(window(_GATE_S), persistent=False)

    @classmethod
    def shaped_like(cls, tensors: Mapping[str, Tensor], prefix: str, rate: int) -> Self | None:
        """Return a correction to load the `tensors` under `prefix` into, or None if there are none."""
        if f"{prefix}lead_field" not in tensors:
            return None
        inputs, leads = tensors[f"{prefix}lead_field"].shape
        return cls(
            inputs, leads, rate, tensors[f"{prefix}baseline"].shape[1] - 1 - round(BASELINE_PAST_S * rate)
        )

    def forward(self, inputs: Samples, ecg: Samples) -> Samples:
        """Return the corrected leads, and beneath them one more row: the RMS of the residual, in mV.

        Args:
            inputs: `(channels, samples)`: the linear feature of each of the model's inputs.
            ecg: `(leads, samples)` as the networks drew it, in mV.
        """
        past = self.baseline.shape[1] - 1 - self.baseline_ahead
        levelled = local(self.levelled, inputs, past=past, ahead=self.baseline_ahead, few=self._few_levelled)
        return local(self._corrected, ecg, levelled, past=self.past, ahead=self.ahead)

    def levelled(self, inputs: Tensor) -> Tensor:
        """Return the inputs that it uses, less their baseline wander."""
        return filtered(inputs[self.channels], self.baseline, self.baseline_ahead)

    def residual(self, ecg: Tensor, levelled: Tensor) -> Tensor:
        """Return what the inputs show and `ecg` lacks, in the leads: K (x − H ŷ)."""
        expected = filtered(self.lead_field @ ecg, self.response, self.delay)
        return self._in_leads(levelled - expected, self.inverse[0])

    def estimate(self, levelled: Tensor) -> Tensor:
        """Return the ECG that follows linearly from the inputs alone: K x."""
        return self._in_leads(levelled, self.inverse[1])

    def power(self, leads: Tensor) -> Tensor:
        """Return `(1, samples)`: the mean square of the leads' slow part, around each sample."""
        slow = filtered(leads, self.slow_window, self.slow_window.shape[1] // 2)
        squares = slow.square().mean(dim=0, keepdim=True)
        return filtered(squares, self.gate_window, self.gate_window.shape[1] // 2).clamp(min=0)

    def error(self, residual: Tensor) -> Tensor:
        """Return the standard error of the corrected ECG, in mV, given the last row of `forward`.

        A change that the inputs show comes with a part that they miss. It counts once the residual is
        unusual; below that, the band's calibration already holds it.
        """
        return _MISSED * residual * _gate(residual.square(), self.thresholds[1:] / 4)

    def _few_levelled(self, inputs: Tensor) -> Tensor:
        return unpadded(inputs[self.channels], self.baseline)

    def _corrected(self, ecg: Tensor, levelled: Tensor) -> Tensor:
        residual = self.residual(ecg, levelled)
        power = self.power(residual)
        # A later block comes with a longer past than the fade, so this shows only where the signal begins.
        fade = (torch.arange(ecg.shape[1]).to(ecg) / (_FADE_S * self.rate)).clamp(max=1).square()
        added, replaced = (fade * _gate(power, self.thresholds)).unbind()
        return torch.cat([ecg.addcmul(added, residual).lerp(self.estimate(levelled), replaced), power.sqrt()])

    def _in_leads(self, signals: Tensor, taps: Tensor) -> Tensor:
        return F.conv1d(F.pad(signals, (taps.shape[-1] - 1 - self.delay, self.delay))[None], taps)[0]


def _gate(power: Tensor, threshold: Tensor) -> Tensor:
    """Return a smooth step from 0 to 1, which is half way where `power` equals `threshold`."""
    return 1 - 1 / (1 + (power / threshold).clamp(max=1e6) ** _STEEPNESS)
