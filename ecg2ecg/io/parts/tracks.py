"""Channels that each have their own rate and start, brought onto one time axis."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.labels import millivolts

_LONGEST_PAUSE_S = 60.0
_UNKNOWN_PAUSE_S = 1.0


class Track(NamedTuple):
    """An unbroken stretch of one channel, from `onset` seconds on. `load(first, last)` is in `unit`."""

    label: str
    unit: str
    rate: float
    onset: float
    samples: int
    load: Callable[[int, int], np.ndarray]

    @classmethod
    def of(
        cls,
        label: str,
        unit: str,
        rate: float,
        onset: float,
        raw: np.ndarray,
        gain: float = 1.0,
        offset: float = 0.0,
    ) -> Self:
        return cls(label, unit, rate, onset, len(raw), lambda a, b: raw[a:b].astype(float) * gain + offset)

    @property
    def end(self) -> float:
        return self.onset + self.samples / self.rate


def assemble(tracks: Sequence[Track], **rest: Any) -> Contents:
    """Join tracks at the fastest rate, to which slower ones are interpolated linearly. The rest is gap.

    Tracks of one label that follow each other are one channel.
    """
    if not (tracks := [track for track in tracks if track.samples]):
        raise InputError("It holds no signal. Export it again.")
    if not all(1e-6 < track.rate < 1e9 and abs(track.onset) < 1e12 for track in tracks):
        raise InputError("A channel's rate or start is not a usable number. Export it again.")
    rate, origin = max(track.rate for track in tracks), min(track.onset for track in tracks)
    # Channels that share a converter start and end up to a sample apart, which is no gap.
    begins = [0 if (lag := (track.onset - origin) * rate) < 0.999 else round(lag) for track in tracks]
    ends = [begin + round(t.samples * rate / t.rate) for t, begin in zip(tracks, begins, strict=True)]
    samples = max(ends) - (max(ends) - 1 in ends)
    if samples > 100 * sum(track.samples for track in tracks) + 10**6:
        raise InputError("Its parts lie so far apart in time that it is nearly all gap. Export them apart.")

    channels: list[list[int]] = []
    for at, track in enumerate(tracks):
        alike = (own for own in channels if _kind(tracks[own[-1]]) == _kind(track))
        if earlier := next((own for own in alike if begins[own[-1]] < begins[at] >= ends[own[-1]] - 1), None):
            earlier.append(at)
        else:
            channels.append([at])
            limits.check_shape(len(channels), samples)
    # Of channels with one label, the first keeps it unchanged. That should be a rhythm strip, not its piece.
    for kind in {_kind(track) for track in tracks}:
        places = [place for place, own in enumerate(channels) if _kind(tracks[own[0]]) == kind]
        longest_first = sorted(
            (channels[place] for place in places), key=lambda own: sum(begins[at] - ends[at] for at in own)
        )
        for place, own in zip(places, longest_first, strict=True):
            channels[place] = own

    def load(first: int, last: int) -> np.ndarray:
        signals = np.full((len(channels), last - first), np.nan)
        for signal, own in zip(signals, channels, strict=True):
            for at in own:
                if (low := max(first, begins[at])) < (high := min(last, ends[at])):
                    values = _at_rate(tracks[at], rate, low - begins[at], high - begins[at])
                    scale = (millivolts(tracks[at].unit) or 1) / (millivolts(tracks[own[0]].unit) or 1)
                    signal[low - first : high - first] = values * scale
        return signals

    firsts = [tracks[own[0]] for own in channels]
    return Contents([t.label for t in firsts], [t.unit for t in firsts], rate, samples, load, **rest)


def _kind(track: Track) -> tuple[str, str]:
    return track.label, "mV" if millivolts(track.unit) else track.unit


def _at_rate(track: Track, rate: float, first: int, last: int) -> np.ndarray:
    if track.rate == rate:
        return track.load(first, last)
    at = np.arange(first, last) * (track.rate / rate)
    low, high = min(int(at[0]), track.samples - 1), min(int(at[-1]) + 2, track.samples)
    return np.interp(at, np.arange(low, high), track.load(low, high))


def in_sequence(blocks: Sequence[tuple[float, list[Track]]]) -> list[Track]:
    """Put the blocks of a resumed recording one after another. Each has its clock time in seconds, or NaN.

    A pause stays a gap, of a minute at most.
    """
    tracks: list[Track] = []
    onset, previous = 0.0, None
    for clock, block in (blocks := [entry for entry in blocks if entry[1]]):
        if previous is not None:
            pause = clock - previous
            onset += min(max(pause, 0), _LONGEST_PAUSE_S) if pause > -0.01 else _UNKNOWN_PAUSE_S
        tracks += [track._replace(onset=onset) for track in block]
        duration = max(track.end for track in block)
        onset, previous = onset + duration, clock + duration
    if len(blocks) > 1:
        warn(f"It was recorded in {len(blocks)} blocks. Each pause is kept as a gap, of a minute at most.")
    return tracks
