"""CED Spike2: a struct for each channel, with its own interval and start."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.parts.time_stamps import rate_of
from ecg2ecg.io.parts.tracks import Track, assemble
from ecg2ecg.io.parts.variables import numbers, scalar, words


def wrote(variables: dict[str, Any]) -> bool:
    return any(map(_is_waveform, variables.values()))


def read(variables: dict[str, Any]) -> Contents:
    tracks = [track for value in variables.values() if _is_waveform(value) for track in _tracks(value)]
    start = min((track.onset for track in tracks), default=0.0)
    return assemble(tracks, start=start if abs(start) < 1e7 else 0.0)


def _is_waveform(value: object) -> bool:
    """Return whether a variable is a waveform. Markers, which may carry a piece of one, have `codes`."""
    return (
        isinstance(value, dict) and {"title", "interval", "values"} <= value.keys() and "codes" not in value
    )


def _tracks(channel: dict[str, Any]) -> Iterator[Track]:
    values = numbers(channel["values"], "values")
    if not values.size:
        return
    if scalar(channel.get("length", values.size), "length") != values.size:
        raise InputError("A channel's length disagrees with its values. Export it again.")
    title, unit = ("".join(words(channel.get(key, ""))) for key in ("title", "units"))
    rate = rate_of(scalar(channel["interval"], "interval"))
    scale = [scalar(channel.get(key), key) for key in ("scale", "offset")] if values.dtype.kind != "f" else []
    times, edges = [scalar(channel.get("start", 0), "start")], [0]
    if np.size(channel.get("times", ())) == values.size > 1:  # They show where sampling paused.
        stamps = numbers(channel["times"], "times")
        edges += (np.flatnonzero(np.diff(stamps) * rate > 1.5) + 1).tolist()
        limits.check_parts(len(edges))
        times = stamps[edges].tolist()
    for onset, (first, last) in zip(times, pairwise([*edges, values.size]), strict=True):
        yield Track.of(title, unit, rate, onset, values[first:last], *scale)
