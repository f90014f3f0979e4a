"""CED Spike2: a struct for each channel, with its own interval and start."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ecg2ecg.errors import DamagedFile
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.formats.arrays import numbers, scalar, words
from ecg2ecg.io.parts.joining import join
from ecg2ecg.io.parts.time_stamps import rate_of, without_date


def read(waveforms: list[dict[str, Any]]) -> Contents:
    parts = [part for channel in waveforms for part in _stretches(channel)]
    return join(parts, start=without_date(min((part.start for part in parts), default=0.0)))


def is_waveform(value: object) -> bool:
    """Return whether a variable is a waveform. Markers, which may carry a piece of one, have `codes`."""
    return (
        isinstance(value, dict) and {"title", "interval", "values"} <= value.keys() and "codes" not in value
    )


def _stretches(channel: dict[str, Any]) -> Iterator[Contents]:
    values = numbers(channel["values"], "values")
    if not values.size:
        return
    if scalar(channel.get("length", values.size), "length") != values.size:
        raise DamagedFile("A channel's length disagrees with its values.")
    title, unit = ("".join(words(channel.get(key, ""))) for key in ("title", "units"))
    rate = rate_of(scalar(channel["interval"], "interval"))
    if values.dtype.kind != "f":
        values = values * scalar(channel.get("scale"), "scale") + scalar(channel.get("offset"), "offset")
    times, edges = [scalar(channel.get("start", 0), "start")], [0]
    if np.size(channel.get("times", ())) == values.size > 1:  # They show where sampling paused.
        stamps = numbers(channel["times"], "times")
        edges += (np.flatnonzero(np.diff(stamps) * rate > 1.5) + 1).tolist()
        limits.check_parts(len(edges))
        times = stamps[edges].tolist()
    for onset, (first, last) in zip(times, pairwise([*edges, values.size]), strict=True):
        yield Contents.of_channel(title, unit, rate, values[first:last], onset)
