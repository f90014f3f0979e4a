"""The sensed and paced events of each heart chamber, and their fiducial points (Lian 2007, step 4)."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Shape
from ecg2ecg.methods.parts.detector import EventDetector
from ecg2ecg.nn.filters import peaks, windows
from ecg2ecg.nn.frontends import FINE_RATE, OVERSAMPLING


def fine(milliseconds: float) -> int:
    """Return the nearest number of samples at 512 Hz."""
    return round(milliseconds * FINE_RATE / 1000)


SENSED, PACED = 0, 1

SEARCH = fine(60)  # for the peak after a sense marker
_SNAP = fine(20)  # for the peak on either side of a detected event
_MARKED_FOR = fine(3000)  # A marker shows that events like it are marked, for this long.
_EARLY = fine(250)  # A detection this near before a marker is the same event.
_EVOKED = fine(450)  # how long a response lasts
_FAR_FIELD = fine(90)  # around a ventricular event, in the atrial channel
_BLANK_BEFORE, _BLANK_AFTER = fine(12), fine(16)


class Events(NamedTuple):
    """Samples at 512 Hz."""

    sensed: Tensor
    paced: Tensor


class Chamber(nn.Module):
    """One sensing channel of a device. `letter` is A or V, as in its markers."""

    # How far, in samples at 512 Hz, the inputs before and after a fiducial point bear on it.
    past = _MARKED_FOR + _SNAP
    ahead = max(_EARLY, OVERSAMPLING * EventDetector.reach) + SEARCH

    def __init__(self, letter: str, shape: Shape) -> None:
        super().__init__()
        self.letter = letter
        self.detector = EventDetector(2 * shape.features // shape.channels, kinds=2)
        self.channel = nn.Buffer(torch.tensor(0))
        # The other chamber's channel, which helps the detector to tell a far field.
        self.other = nn.Buffer(torch.tensor(0))
        self.polarity = nn.Buffer(torch.tensor(0.0))  # of the sensed peak; 0 for a chamber that no input sees

    def fit(self, examples: Examples, unmarked: dict[int, Tensor], fewest: int) -> Events:
        """Take the channel that best repeats itself at its events, and return their fiducial points.

        `unmarked` holds the channels to choose from, each with the events that stand in if there are no
        sense markers. Under `fewest` of those count as none.
        """
        marked, best = self._marked(examples.inputs), 0.0
        chosen = Events(marked.sensed[:0], marked.paced[:0])
        for channel, found in unmarked.items():
            signal = blank(examples.inputs.electrograms[channel], marked.paced)
            sensed, search = marked.sensed, (0, SEARCH)
            if not len(sensed):
                found = found[~_near(found, marked.paced, _EVOKED, _EARLY)]
                sensed, search = _at_mean_peak(signal, found), (_SNAP, _SNAP)
                sensed = sensed if len(sensed) >= fewest else sensed[:0]
            sensed, paced = (at[examples.usable[at // OVERSAMPLING]] for at in (sensed, marked.paced))
            typical = windows(signal[None], sensed, *search).sum(dim=0)
            polarity = 1.0 if typical.max() >= -typical.min() else -1.0
            events = Events(_at_peak(polarity * signal, sensed, *search), paced)
            if (repeatability := _repeatability(signal, events)) > best:
                best, chosen = repeatability, events
                self.channel.fill_(channel)
                self.polarity.fill_(polarity)
        return chosen

    def fit_detector(self, examples: Examples, events: Events, other: "Chamber") -> None:
        self.other.copy_(other.channel if other.polarity else self.channel)
        on_grid = [(samples + OVERSAMPLING // 2) // OVERSAMPLING for samples in events]
        self.detector.fit(self._features(examples.inputs), on_grid, examples.usable)

    def forward(self, inputs: Inputs) -> Events:
        """Return the fiducial points: the device's markers, or where it gives none, the detector's events."""
        marked = self._marked(inputs)
        if not self.polarity:
            return Events(marked.sensed[:0], marked.paced[:0])
        found, kinds = self.detector(self._features(inputs))
        found = found * OVERSAMPLING
        free = ~_near(found, marked.sensed, _MARKED_FOR, _EARLY)
        free &= ~_near(found, marked.paced, _EVOKED, _EARLY)
        paced = found[free & (kinds == PACED) & ~_near(found, marked.paced, _MARKED_FOR, 0)]
        signal = self.polarity * inputs.electrograms[self.channel]
        sensed = [
            _at_peak(signal, marked.sensed, 0, SEARCH),
            _at_peak(signal, found[free & (kinds == SENSED)], _SNAP, _SNAP),
        ]
        return Events(torch.cat(sensed), torch.cat([marked.paced, paced]))

    def _features(self, inputs: Inputs) -> Tensor:
        by_channel = inputs.features.unflatten(0, (len(inputs.electrograms), -1))
        return torch.cat([by_channel[self.channel], by_channel[self.other]])

    def _marked(self, inputs: Inputs) -> Events:
        signals = inputs.electrograms
        markers = [(at, label) for at, label in inputs.markers if 0 <= at < signals.shape[1]]
        samples = ([at for at, label in markers if label == self.letter + kind] for kind in "SP")
        return Events(*(signals.new_tensor(kind, dtype=torch.long) for kind in samples))


def fit_chambers(atrium: Chamber, ventricle: Chamber, examples: Examples) -> tuple[Events, Events]:
    """Give each chamber its channel, fit its detector, and return its events in the training span."""
    signals = examples.inputs.electrograms
    deflections = {channel: _deflections(signal) for channel, signal in enumerate(signals)}
    if examples.simultaneous:
        candidates = dict.fromkeys(deflections, examples.beats * OVERSAMPLING)
    elif any(label in ("VS", "VP") for _, label in examples.inputs.markers):
        candidates = deflections
    else:  # Nothing tells the chambers apart, but that the ventricles have more muscle.
        strongest = int(signals.square().mean(dim=1).argmax())
        candidates = {strongest: deflections[strongest]}
    ventricular = ventricle.fit(examples, candidates, fewest=2)
    beats = torch.cat(ventricular)
    if len(beats) < 2:
        raise InputError("This method needs heartbeats, and the span shows too few. Fit on a longer span.")
    candidates = {row: _deflections(signals[row], beats) for row in deflections if row != ventricle.channel}
    atrial = atrium.fit(examples, candidates, fewest=max(len(beats) // 4, 2))
    atrium.fit_detector(examples, atrial, ventricle)
    ventricle.fit_detector(examples, ventricular, atrium)
    return atrial, ventricular


def blank(signals: Tensor, stimuli: Tensor) -> Tensor:
    """Zero the signals around each stimulus, as a pacemaker's amplifier does (step 3)."""
    samples = torch.arange(signals.shape[-1], device=signals.device)
    return signals * ~_near(samples, stimuli, _BLANK_AFTER, _BLANK_BEFORE)


def _near(samples: Tensor, others: Tensor, before: int, after: int) -> Tensor:
    """Return for each sample whether one of `others` lies from `before` it to `after` it."""
    others = others.sort().values
    return torch.searchsorted(others, samples + after + 1) > torch.searchsorted(others, samples - before)


def _at_peak(signal: Tensor, samples: Tensor, before: int, after: int) -> Tensor:
    offsets = windows(signal[None], samples, before, after)[:, 0].argmax(dim=1) - before
    return (samples + offsets).clamp(0, len(signal) - 1)


def _at_mean_peak(signal: Tensor, samples: Tensor) -> Tensor:
    """Move all the samples alike, to where the mean of the signal around them peaks."""
    offset = windows(signal[None], samples, SEARCH, SEARCH).sum(dim=0).abs().argmax() - SEARCH
    return (samples + offset).clamp(0, len(signal) - 1)


def _deflections(signal: Tensor, far_field: Tensor | None = None) -> Tensor:
    """Return the samples at which the slope peaks high. Those near the events `far_field` are skipped."""
    slope = F.avg_pool1d(signal.diff().abs()[None], 9, stride=1, padding=4)[0]
    usual = F.max_pool1d(slope[None], min(2 * FINE_RATE, len(slope))).median()
    if far_field is None:
        return peaks(slope, 0.4 * usual, fine(200))
    slope *= ~_near(torch.arange(len(slope), device=slope.device), far_field, _FAR_FIELD, _FAR_FIELD)
    return peaks(slope, 0.2 * usual, fine(200))


def _repeatability(signal: Tensor, events: Events) -> float:
    """Return the mean deflection's energy over the channel's power, lowered where beats differ from it."""
    total = 0.0
    for samples in filter(len, events):
        beats = windows(signal[None], samples, SEARCH, _EVOKED)[:, 0]
        locked, whole = beats.mean(dim=0).square(), beats.square().mean(dim=0)
        energy = locked[: 3 * SEARCH].sum() / (signal.square().mean() + 1e-12)
        total += len(samples) * float(energy * (locked / (whole + 1e-12)).mean())
    return total / max(sum(map(len, events)), 1)
