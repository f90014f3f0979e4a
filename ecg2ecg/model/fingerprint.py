"""Recognizing the signal that a model has learned, even in another format, unit or rate."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ecg2ecg.recording import Source

_BINS, _BIN_S, _CHANNELS = 129, 1 / 32, 4
_LENGTH_S, _MOST_FINGERPRINTS = 4, 100
_FLAT_DIGITS = 4  # With at most so many kinds of digit, the signal is flat, and matches any other flat one.
_ALIKE = 0.9  # the share of equal bits; unrelated signals share about half
_SKETCH_S = 16  # single seconds, spread over a recording, on which it is compared with another
_COPY_DISTANCE = 0.002  # between two channels of length 1. That is r = 0.999, and allows for rounding.
_NEAR_DISTANCE = 0.5  # the same for r = 0.75
_DIGEST_LENGTH = 16  # Format 1 holds a digest of the very samples of one second.


@dataclass(frozen=True)
class LearnedSpan:
    """A span that a model has learned, with a fingerprint at its start and then every `step_s` seconds."""

    start: float
    stop: float
    fingerprints: tuple[str, ...]
    step_s: float = 0

    @classmethod
    def of(cls, source: Source, first: int, last: int, inputs: Sequence[str]) -> "LearnedSpan":
        start, stop = (source.start + edge / source.rate for edge in (first, last))
        step_s = max(_LENGTH_S, (stop - start) / _MOST_FINGERPRINTS)
        times = np.arange(start, stop, step_s).tolist()
        return cls(start, stop, tuple(fingerprint(source, inputs, time) for time in times), step_s)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "LearnedSpan":
        return cls(stored["start"], stored["stop"], tuple(stored["fingerprints"]), stored["step_s"])

    def overlaps(self, start: float, stop: float) -> bool:
        return min(stop, self.stop) - max(start, self.start) > 1e-3

    def is_in(self, source: Source, inputs: Sequence[str]) -> bool:
        """Return whether the source holds some of this signal, at the same time."""
        return any(
            matches(known, source, inputs, self.start + number * self.step_s)
            for number, known in enumerate(self.fingerprints)
            if not number or len(set(known)) > _FLAT_DIGITS
        )


class _Sketch(NamedTuple):
    """Single seconds of a span, by their first sample. Samples count from the zero of its time axis."""

    first: int
    samples: int
    pieces: dict[int, np.ndarray]


class SeenSignals:
    """Tells which recordings are copies of one another, whatever their name, format and unit.

    A crop is a copy too, if it has kept its time axis and the two share over half of each.
    """

    def __init__(self) -> None:
        self._sketches: dict[tuple[int, int], dict[str, _Sketch]] = {}  # by channels and samples in a piece

    def original(self, name: str, source: Source, first: int, last: int) -> str:
        """Return the name of an earlier span whose every channel has the same course, or else this `name`."""
        length, zero = min(round(source.rate), last - first), round(source.start * source.rate)

        @cache
        def piece(start: int) -> np.ndarray:
            return np.nan_to_num(source.take(start, start + length).signals[:, :: length // 32 + 1])

        seen = self._sketches.setdefault((len(source.names), length), {})
        for known, other in seen.items():
            for shift in {-zero, first - other.first if other.samples == last - first else -zero}:
                shared = [start for start in other.pieces if first <= start + shift <= last - length]
                if 2 * other.samples * len(shared) <= max(other.samples, last - first) * len(other.pieces):
                    continue
                # One piece tells nearly all recordings apart, and spares reading the others.
                if np.median(_distances(piece(shared[0] + shift), other.pieces[shared[0]])) < _NEAR_DISTANCE:
                    own = np.hstack([piece(start + shift) for start in shared])
                    distances = _distances(own, np.hstack([other.pieces[start] for start in shared]))
                    if np.ptp(own, axis=1).any() and distances.max() < _COPY_DISTANCE:
                        return known
        starts = np.linspace(first, last - length, _SKETCH_S).astype(int).tolist()
        seen[name] = _Sketch(zero + first, last - first, {zero + start: piece(start) for start in starts})
        return name


def _distances(*pair: np.ndarray) -> np.ndarray:
    """Return the squared distance between each channel of two signals, once it is centred and of length 1."""
    centred = (signals - signals.mean(axis=1, keepdims=True) for signals in pair)
    one, other = (signals / (np.linalg.norm(signals, axis=1, keepdims=True) + 1e-9) for signals in centred)
    return np.square(one - other).sum(axis=1)


def fingerprint(source: Source, inputs: Sequence[str], start: float) -> str:
    """Return, as bits in hex, whether each input's mean rises from one short bin to the next, over 4 s."""
    edges = np.rint((start - source.start + _BIN_S * np.arange(_BINS + 1)) * source.rate).astype(int)
    edges = edges[edges <= source.samples]
    if len(edges) <= _BINS // 3 or edges[0] < 0:
        return ""
    signals = np.nan_to_num(source.take(edges[0], edges[-1]).select(inputs[:_CHANNELS]).signals)
    means = np.add.reduceat(signals, edges[:-1] - edges[0], axis=1) / np.diff(edges).clip(1)
    return np.packbits(np.diff(means).T > 0).tobytes().hex().ljust(_DIGEST_LENGTH + 2, "0")


def alike(one: str, other: str) -> bool:
    """Return whether two fingerprints are of one signal, over as much time as both cover."""
    pairs = list(zip(bytes.fromhex(one), bytes.fromhex(other), strict=False))
    return bool(pairs) and sum((a ^ b).bit_count() for a, b in pairs) <= (1 - _ALIKE) * 8 * len(pairs)


def matches(known: str, source: Source, inputs: Sequence[str], start: float) -> bool:
    if len(known) != _DIGEST_LENGTH:
        return alike(known, fingerprint(source, inputs, start))
    first = round((start - source.start) * source.rate)
    if not 0 <= first < source.samples:
        return False
    second = source.take(first, min(first + round(source.rate), source.samples)).select(inputs)
    return hashlib.sha256(second.signals.astype("<f4").tobytes()).hexdigest().startswith(known)
