"""How each segment of a beat departs from the calibration's beats, in the inputs at 128 Hz."""

import torch
from torch import Tensor

from ecg2ecg.beats.thresholds import THRESHOLDS
from ecg2ecg.nn.filters import windows
from ecg2ecg.passband import MONITOR


def _span(start_s: float, stop_s: float) -> slice:
    """Return the samples of a cut-out beat between two times, counted from the centre of its QRS complex."""
    return slice(BEFORE + MONITOR.samples(start_s), BEFORE + MONITOR.samples(stop_s))


# A beat is cut out from before its P wave until the next QRS complex could begin.
BEFORE, AFTER = MONITOR.samples(0.25), MONITOR.samples(0.30)
P, QRS, ST, T = _span(-0.25, -0.08), _span(-0.06, 0.07), _span(0.07, 0.17), _span(0.17, 0.30)
PQ = _span(-0.095, -0.055)  # the level against which ST and T are read
JITTER = MONITOR.samples(0.016)  # by which a beat may be shifted to fit


def departures(bank: Tensor, inputs: Tensor, beats: Tensor, allowed: Tensor | None = None) -> list[Tensor]:
    """Return P, QRS, ST and T of each beat less the usual ones, as `(beats, channels, samples)`.

    What is usual is a mean of the calibration beats that favours those with a like QRS complex, so a
    calibration may hold several kinds of beat. Its ST and T are scaled as the QRS complex is, since breathing
    and posture change the size of a whole beat.

    Args:
        bank: The calibration beats, as `(bank, channels, BEFORE + AFTER)`.
        allowed: A mask of `(beats, bank)`, which says with which of them each beat may be compared.
    """
    bank, shifts, rows = bank.float(), torch.arange(-JITTER, JITTER + 1), torch.arange(len(beats))
    inputs, tried = inputs.clamp(-1e4, 1e4), (beats[:, None] + shifts).flatten()
    complexes = windows(inputs, tried, BEFORE - QRS.start, QRS.stop - BEFORE)
    new, known = (_centred(side).flatten(1).double() for side in (complexes, bank[..., QRS]))
    squares = torch.cdist(new, known).square().float().unflatten(0, (len(beats), -1))
    if allowed is not None:
        squares = squares.masked_fill(~allowed[:, None], torch.inf)
    best = squares.amin(dim=2).argmin(dim=1)
    cuts, squares = windows(inputs, beats + shifts[best], BEFORE, AFTER), squares[rows, best]
    weights = torch.softmax(-squares / (squares.amin(dim=1, keepdim=True) + 1e-6), dim=1)
    usual = torch.einsum("bk,kct->bct", weights, bank)
    qrs = _centred(usual[..., QRS])
    gain = (cuts[..., QRS] * qrs).sum(dim=-1, keepdim=True) / (qrs.square().sum(dim=-1, keepdim=True) + 1e-9)
    plain, scaled = cuts - usual, cuts - gain.clamp(1 / THRESHOLDS.gain, THRESHOLDS.gain) * usual
    scaled -= scaled[..., PQ].mean(dim=-1, keepdim=True)
    return [_centred(plain[..., P]), _centred(plain[..., QRS]), scaled[..., ST], scaled[..., T]]


def part_sizes(parts: list[Tensor]) -> Tensor:
    """Return `(beats, channels, parts)`: the RMS of each."""
    return torch.stack([part.square().mean(dim=-1).sqrt() for part in parts], dim=-1)


def _centred(signals: Tensor) -> Tensor:
    return signals - signals.mean(dim=-1, keepdim=True)
