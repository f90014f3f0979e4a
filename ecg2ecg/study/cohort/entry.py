"""One recording of a cohort, and how to get its signal."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path

from ecg2ecg.recording import Recording, Source, find_channel, sample_span


@dataclass(frozen=True)
class CohortEntry:
    """A recording that has not been read yet.

    Attributes:
        channels: For each name that the cohort uses, the name in this recording.
        start, stop: The span to use, in seconds.
    """

    name: str
    patient: str
    open: Callable[[], Source]
    channels: Mapping[str, str] = field(default_factory=dict)
    start: float | None = None
    stop: float | None = None
    file: Path | None = None

    def overlaps(self, other: "CohortEntry") -> bool:
        """Return whether the two are spans of one file that share some time."""
        starts, stops = (self.start or 0, other.start or 0), (self.stop or inf, other.stop or inf)
        return self.file is not None and self.file == other.file and max(starts) < min(stops)

    def take(self, source: Source, limit_s: float | None) -> Recording:
        """Return the span, or its first `limit_s` seconds, under the cohort's channel names."""
        first, last = sample_span(source, self.start, self.stop)
        if limit_s:
            last = min(last, first + round(min(limit_s * source.rate, source.samples)) + 1)
        recording = source.take(first, last)
        renamed = {find_channel(recording.names, own): name for name, own in self.channels.items()}
        return replace(recording, names=[renamed.get(row, own) for row, own in enumerate(recording.names)])
