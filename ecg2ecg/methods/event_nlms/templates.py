"""The ECG and electrogram templates of each event type, and their matching (Lian 2007, section 2.2)."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.dsp.stimuli import stimulus_times
from ecg2ecg.errors import InputError
from ecg2ecg.methods.event_nlms.events import fine
from ecg2ecg.nn.filters import resampler, windows
from ecg2ecg.nn.frontends import FINE_RATE, OVERSAMPLING
from ecg2ecg.recording import MARKER_LABELS, Recording

# A template has this many samples before its event, and after it.
BEFORE, AFTER = fine(300), fine(700)
SPIKE = fine(30)  # each way

_ARTEFACT_S = (-0.004, 0.016)
_PEAK_SEARCH_MS = {"AS": (-70, 70), "AP": (20, 100), "VS": (-100, 100), "VP": (20, 200)}
_T_SEARCH_MS = (160, 450)
_P_TO_QRS_S = 0.16
_MEDIAN, _SMOOTHING = fine(400) // OVERSAMPLING, fine(125)  # each way
LEVELLING_REACH = OVERSAMPLING * (_MEDIAN + 1) + _SMOOTHING


class SurfaceTemplates:
    """Cuts templates at 512 Hz out of an ECG. `times` holds the seconds of each type of event."""

    def __init__(self, ecg: Recording, times: dict[str, np.ndarray]) -> None:
        self._events = {
            label: torch.from_numpy(np.rint((at - ecg.start) * FINE_RATE)).long()
            for label, at in times.items()
        }
        blanked = ecg.signals.copy()
        for time in (*times["AP"], *times["VP"]):
            first, last = (max(round((time + edge - ecg.start) * ecg.rate), 0) for edge in _ARTEFACT_S)
            blanked[:, first : last + 1] = np.nan
        self._raw, self._clean = _resampled(ecg), _resampled(replace(ecg, signals=blanked))

    def wave(self, label: str) -> tuple[Tensor, int]:
        """Return `(leads, BEFORE + AFTER)` without offset or artefact (steps 1 to 3), and its peak (step 4).

        It is the median over the events. If the ECG has none, the chamber's other type stands in.
        """
        if not len(self._events[label]):
            label = label[0] + ("P" if label[1] == "S" else "S")
        beats = windows(self._clean, self._events[label], BEFORE, AFTER)
        wave = _median(beats - _median(beats, -1), 0)[0]
        wave -= _median(wave, -1)
        return wave, _peak(wave, BEFORE, _PEAK_SEARCH_MS[label])

    def spike(self, label: str) -> Tensor:
        """Return `(leads, 2 × SPIKE)`: the mean of what step 3 removed, or zeros without such a stimulus."""
        spikes = windows(self._raw - self._clean, self._events[label], SPIKE, SPIKE)
        return spikes.sum(dim=0) / max(len(spikes), 1)


def own_events(ecg: Recording) -> dict[str, np.ndarray]:
    """Return the events of an ECG that was recorded apart: its markers or spikes, and its sensed beats."""
    times = {
        label: np.array([time for time, other in ecg.annotations if other == label])
        for label in MARKER_LABELS
    }
    beats = ecg.time[find_beats(ecg.signals, ecg.rate)]
    if not any(map(len, times.values())):
        times |= stimulus_times(ecg)
    if not len(beats):
        raise InputError("The ECG shows no heartbeat to take templates from. Give one of 2 s or more.")
    for chamber, lag_s in (("A", _P_TO_QRS_S), ("V", 0)):
        if not len(times[chamber + "S"]):
            distance_s = np.abs(beats[:, None] - lag_s - times[chamber + "P"]).min(axis=1, initial=np.inf)
            times[chamber + "S"] = beats[distance_s > 0.25] - lag_s
    return times


def levelled(electrograms: Tensor) -> Tensor:
    """Subtract the moving median (step 2). The filters would take any offset for a wave, and magnify it."""
    coarse = F.pad(electrograms[:, ::OVERSAMPLING], (_MEDIAN, _MEDIAN), mode="replicate")
    median = _median(coarse.unfold(1, 2 * _MEDIAN + 1, 1), -1)[..., 0].repeat_interleave(OVERSAMPLING, dim=1)
    padded = F.pad(median, (_SMOOTHING, _SMOOTHING), mode="replicate")
    return electrograms - F.avg_pool1d(padded, 2 * _SMOOTHING + 1, stride=1)


def representative(signal: Tensor, events: Tensor, length: int) -> Tensor:
    """Return the electrogram's template: the beat nearest to the median one in its first `length` samples.

    A mean beat is quieter than any real one, and filters made from it would amplify the noise.
    """
    beats = windows(signal[None], events, BEFORE, AFTER)[:, 0].cpu().double()
    compared = beats[:, BEFORE - fine(60) : BEFORE + length]
    return beats[(compared - compared.median(dim=0).values).norm(dim=1).argmin()]


def _median(values: Tensor, dim: int) -> Tensor:
    """Return the median along an axis, which it keeps. On a GPU, torch's own fails in deterministic mode."""
    if values.is_cpu:
        return values.median(dim=dim, keepdim=True).values
    return values.sort(dim=dim).values.narrow(dim, (values.shape[dim] - 1) // 2, 1)


def t_peak(template: Tensor, r_peak: int) -> int:
    return _peak(torch.atleast_2d(template), r_peak, _T_SEARCH_MS)


def align(wave: Tensor, peak: int, target: int, t_target: int | None = None) -> np.ndarray:
    """Move the wave's `peak` to sample `target`, and pad it to its old length (steps 5 and 6).

    With `t_target`, the ST segment is resampled so that the T wave peaks there.
    """
    samples = np.arange(wave.shape[1])
    knots, lags = [target + fine(100)], [peak - target]
    if t_target is not None and t_target - fine(30) > knots[0]:
        knots.append(t_target - fine(30))
        lags.append(t_peak(wave, peak) - t_target)
    source = samples + np.interp(samples, knots, lags)
    return np.stack([np.interp(source, samples, lead) for lead in wave.numpy()])


def _peak(wave: Tensor, origin: int, search_ms: tuple[int, int]) -> int:
    first, last = (origin + fine(edge) for edge in search_ms)
    return first + int(wave[:, first:last].norm(dim=0).argmax())


def _resampled(ecg: Recording) -> Tensor:
    signals = bridge_gaps(ecg.signals)
    centred = torch.from_numpy(signals - signals.mean(axis=1, keepdims=True)).float()
    to_fine = resampler(ecg.rate, FINE_RATE, 0.45 * min(ecg.rate, FINE_RATE), centred.device)
    return to_fine(centred, 0.0, int(ecg.duration * FINE_RATE))
