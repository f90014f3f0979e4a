"""`event_nlms`: Lian, Kraetschmer and Müssig, Computers in Cardiology 2007.

Departures from the paper:

- The templates are chosen automatically: the electrogram's most typical beat, and the ECG's median
  beat. All leads share one fiducial point, the peak of their norm, so that they stay in step.
- The electrogram's baseline is its moving median over 0.8 s. Both channels are zeroed from 12 ms
  before a stimulus to 16 ms after it, since only a device's own recording comes blanked.
- The peak after a sense marker is the largest of its polarity within 60 ms. Where a recording has no
  markers, a detector finds the events. It is fitted to the training ECG's beats and pace spikes or, if
  that was recorded apart, to the electrogram's steepest deflections.
- The channels need not be named: each chamber takes the input that repeats itself best at its events.
- `measured_delay`: a simultaneous ECG keeps its true timing. If it peaks less than `delay_ms` after a
  sensed event, the filters are made for `delay_ms` and their output is moved earlier.
- `lead_in_ms`: a sensed event's filters begin before its fiducial point, where the ECG wave does. A
  paced event's last that much longer instead.
- Adaptation starts from zero weights 60 ms before the first filter. Eq. 4 has centred norms.
- An event type that training lacked takes the filters of its chamber's other type, moved by
  `paced_delay_ms`. A chamber that was never sensed is silent outside its segments.
- The pace spike is the mean of those in the ECG, and is added to the output. The output has zero mean.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from ecg2ecg.dsp.stimuli import stimulus_times
from ecg2ecg.methods.event_nlms.events import (
    PACED,
    SEARCH,
    SENSED,
    Chamber,
    Events,
    blank,
    fine,
    fit_chambers,
)
from ecg2ecg.methods.event_nlms.templates import (
    BEFORE,
    LEVELLING_REACH,
    SPIKE,
    SurfaceTemplates,
    align,
    levelled,
    own_events,
    representative,
    t_peak,
)
from ecg2ecg.methods.method import Examples, Inputs, Method, Shape
from ecg2ecg.methods.options import Options, between
from ecg2ecg.nn.delay_lines import delayed
from ecg2ecg.nn.frontends import FINE_RATE, OVERSAMPLING
from ecg2ecg.solvers.nlms import characterize

_SEGMENT_MS = {"A": 100, "V": 400}
_WARM_UP = fine(60)
_MAX_ADVANCE = fine(100)


@dataclass(kw_only=True)
class EventOptions(Options):
    taps: int = between(1, 128)
    delay_ms: float = between(0, 100)
    paced_delay_ms: float = between(0, 100)
    align_t: bool
    measured_delay: bool
    lead_in_ms: float = between(0, 100)


class Banks(nn.Module):
    """One chamber's filters: one for each lead and each sample after a sensed or a paced event."""

    def __init__(self, letter: str, leads: int, options: EventOptions) -> None:
        super().__init__()
        self.letter, self.options = letter, options
        self.length = fine(options.lead_in_ms) + fine(_SEGMENT_MS[letter])
        self.filters = nn.Buffer(torch.zeros(2, leads, self.length, options.taps))
        # The first filter's sample, counted from the fiducial point.
        self.first = nn.Buffer(torch.zeros(2, dtype=torch.long))
        # How many samples earlier than its input the output is put.
        self.advance = nn.Buffer(torch.zeros(2, dtype=torch.long))
        self.resting = nn.Buffer(torch.zeros(leads, options.taps))  # for the samples outside all segments
        self.spike = nn.Buffer(torch.zeros(leads, 2 * SPIKE))

    def fit(self, signal: Tensor, events: Events, surface: SurfaceTemplates, simultaneous: bool) -> None:
        """Characterize the filters (section 2.3)."""
        self.spike.copy_(surface.spike(self.letter + "P"))
        for kind, samples in enumerate(events):
            if len(samples):
                self._fit_kind(kind, representative(signal, samples, self.length), surface, simultaneous)
        self.resting.copy_(self.filters[SENSED, :, fine(self.options.lead_in_ms)])
        for kind, other in ((SENSED, PACED), (PACED, SENSED)):
            if not len(events[kind]):
                self.filters[kind], self.advance[kind] = self.filters[other], self.advance[other]
                self.first[kind] = self.first[other] + (kind - other) * fine(self.options.paced_delay_ms)

    def _fit_kind(self, kind: int, egm: Tensor, surface: SurfaceTemplates, simultaneous: bool) -> None:
        options = self.options
        wave, peak = surface.wave(self.letter + "SP"[kind])
        target = BEFORE + fine(options.delay_ms + kind * options.paced_delay_ms)
        if simultaneous and options.measured_delay:
            self.advance[kind] = min(max(target - peak, 0), _MAX_ADVANCE) if kind == SENSED else 0
            target = peak + int(self.advance[kind])
        with_t = options.align_t and self.letter == "V"
        desired = align(wave, peak, target, t_peak(egm, BEFORE) + fine(options.delay_ms) if with_t else None)
        self.first[kind] = first = -fine(options.lead_in_ms) if kind == SENSED else 0
        span = slice(BEFORE + first - _WARM_UP, BEFORE + first + self.length)
        taps = delayed(egm[None], options.taps - 1, 0)[span].numpy()
        self.filters[kind] = torch.from_numpy(characterize(taps, desired[:, span], slice(_WARM_UP, None)))

    def forward(self, signal: Tensor, events: Events) -> tuple[Tensor, Tensor]:
        """Return the chamber's share of the ECG, and for each sample its segment's stimulus, or −1."""
        advance, first = self.advance.clamp(0, _MAX_ADVANCE).tolist(), self.first.tolist()
        taps = [delayed(signal[None], self.options.taps - 1 - ahead, ahead) for ahead in advance]
        output = self.resting @ taps[SENSED].T
        stimulus = torch.full_like(signal, -1, dtype=torch.long)
        ages = torch.arange(self.length, device=signal.device)
        for at, kind in sorted((at, kind) for kind, found in enumerate(events) for at in found.tolist()):
            segment = ages + at + first[kind] - advance[kind]
            inside = (segment >= 0) & (segment < len(signal))
            segment = segment[inside]
            output[:, segment] = (self.filters[kind][:, inside] * taps[kind][segment]).sum(dim=-1)
            stimulus[segment] = at if kind == PACED else -1
        return output, stimulus

    def spikes(self, stimuli: Tensor, samples: int) -> Tensor:
        output = self.spike.new_zeros(len(self.spike), samples + 2 * SPIKE)
        for at in stimuli.tolist():
            output[:, at : at + 2 * SPIKE] += self.spike
        return output[:, SPIKE:-SPIKE]


class EventNLMS(Method):
    """The conditional sum of an atrial and a ventricular channel, each through its banks (section 2.4)."""

    options_types = (EventOptions,)
    family = "beatwise"
    needs_simultaneous_ecg = False
    any_band = False

    def __init__(self, options: EventOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        self.atrium, self.ventricle = (Chamber(letter, shape) for letter in "AV")
        self.atrial, self.ventricular = (Banks(letter, shape.leads, options) for letter in "AV")
        self.level = nn.Buffer(torch.zeros(shape.leads, 1))
        evoked = fine(options.paced_delay_ms)
        self.rate = FINE_RATE
        self.past = (Chamber.past + self.ventricular.length + evoked) // OVERSAMPLING + 1
        early = max(fine(options.lead_in_ms), evoked) + _MAX_ADVANCE
        self.ahead = (early + max(Chamber.ahead, SEARCH + LEVELLING_REACH)) // OVERSAMPLING + 1

    @torch.no_grad()
    def prepare(self, examples: Examples) -> None:
        inputs = examples.inputs._replace(electrograms=levelled(examples.inputs.electrograms))
        if examples.simultaneous and not inputs.markers:
            stimuli = stimulus_times(examples.surface).items()
            markers = [(fine(1000 * (time - examples.start)), label) for label, at in stimuli for time in at]
            inputs = inputs._replace(markers=markers)
        atrial, ventricular = fit_chambers(self.atrium, self.ventricle, replace(examples, inputs=inputs))
        if examples.simultaneous:
            events = zip(("AS", "AP", "VS", "VP"), (*atrial, *ventricular), strict=True)
            times = {label: examples.start + at.cpu().numpy() / FINE_RATE for label, at in events}
        else:
            times = own_events(examples.surface)
        surface = SurfaceTemplates(examples.surface, times)
        signals = blank(inputs.electrograms, torch.cat([atrial.paced, ventricular.paced]))
        self.atrial.fit(signals[self.atrium.channel], atrial, surface, examples.simultaneous)
        self.ventricular.fit(signals[self.ventricle.channel], ventricular, surface, examples.simultaneous)
        usable = examples.usable.repeat_interleave(OVERSAMPLING)
        self.level.add_(self(examples.inputs)[0][:, usable].mean(dim=1, keepdim=True))

    def forward(self, inputs: Inputs) -> Tensor:
        inputs = inputs._replace(electrograms=levelled(inputs.electrograms))
        atrial, ventricular = self.atrium(inputs), self.ventricle(inputs)
        signals = blank(inputs.electrograms, torch.cat([atrial.paced, ventricular.paced]))
        p_waves, atrial_pace = self.atrial(signals[self.atrium.channel], atrial)
        qrst, ventricular_pace = self.ventricular(signals[self.ventricle.channel], ventricular)
        # A paced segment shuts out the other chamber. Of two, the later holds.
        ecg = p_waves * (ventricular_pace <= atrial_pace) + qrst * (atrial_pace <= ventricular_pace)
        for banks, events in ((self.atrial, atrial), (self.ventricular, ventricular)):
            ecg += banks.spikes(events.paced, signals.shape[1])
        return (ecg - self.level)[None]


METHOD = EventNLMS
