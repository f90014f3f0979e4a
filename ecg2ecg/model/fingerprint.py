"""Knowing a recording again, even in another format, unit or rate."""

import hashlib
from collections.abc import Sequence

import numpy as np

from ecg2ecg.recording import Source

_BINS, _BIN_S, _CHANNELS = 129, 1 / 32, 4
_ALIKE = 0.9  # the share of equal bits; unrelated signals share about half
_DIGEST_LENGTH = 16  # Format 1 holds a digest of the very samples of one second.


def fingerprint(source: Source, inputs: Sequence[str], start: float) -> str:
    """In hex: whether each input's mean rises from one short bin to the next, over four seconds."""
    edges = np.rint((start - source.start + _BIN_S * np.arange(_BINS + 1)) * source.rate).astype(int)
    edges = edges[edges <= source.samples]
    if len(edges) <= _BINS // 3 or edges[0] < 0:
        return ""
    signals = np.nan_to_num(source.take(edges[0], edges[-1]).select(inputs[:_CHANNELS]).signals)
    means = np.add.reduceat(signals, edges[:-1] - edges[0], axis=1) / np.diff(edges).clip(1)
    return np.packbits(np.diff(means).T > 0).tobytes().hex().ljust(_DIGEST_LENGTH + 2, "0")


def alike(one: str, other: str) -> bool:
    """Over as much time as both cover."""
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
