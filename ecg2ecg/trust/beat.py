"""One row of what a model says about its own output, and how much of a recording those rows vouch for."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, Self


class _Row(NamedTuple):
    time: float
    novelty: float
    reason: str


class Beat(_Row):
    """A synthesized beat, or a moment at which beats may be missing. It unpacks to the first three.

    Attributes:
        novelty: How far the inputs lie from the nearest training beat. Above 1 is flagged.
        reason: Why it is flagged, or empty: `uncertain`, `novel`, `saturated`, `flat`, `gap`, `undrawn`
            or `silent`.
        expected_r: The correlation to expect with the true beat, or None where the model cannot tell.
    """

    expected_r: float | None = None

    def __new__(cls, time: float, novelty: float, reason: str, expected_r: float | None = None) -> Self:
        beat = super().__new__(cls, time, novelty, reason)
        beat.expected_r = expected_r
        return beat

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, expected_r={self.expected_r})"

    def _replace(self, **changes: object) -> Self:
        return type(self)(**self._asdict() | {"expected_r": self.expected_r} | changes)  # type: ignore[arg-type]

    @property
    def flagged(self) -> bool:
        return bool(self.reason)


class Tally:
    """Sums up the rows of a span, as they come. Each moment counts with the row that is nearest to it.

    Attributes:
        reasons: How many rows have each reason.
        worst: The middle of the longest stretch that is flagged throughout, in seconds.
    """

    def __init__(self, start: float, stop: float) -> None:
        self.reasons: Counter[str] = Counter()
        self.worst = (start + stop) / 2
        self.start, self.stop = start, stop
        self._last: Beat | None = None
        self._edge = self._since = start  # where the last row's time began, and the flags before it
        self._believed_s = self._longest_s = 0.0

    def add(self, beats: Iterable[Beat]) -> Self:
        for beat in beats:
            if last := self._last:
                edge = (last.time + beat.time) / 2
                if not last.flagged:
                    self._believed_s, self._since = self._believed_s + edge - self._edge, edge
                self._edge = edge
            if beat.flagged and beat.time - self._since > self._longest_s:
                self._longest_s, self.worst = beat.time - self._since, (beat.time + self._since) / 2
            self._last = beat
            self.reasons[beat.reason] += 1
        return self

    @property
    def believed(self) -> float:
        """The share of the time that has no flag."""
        if not self._last:
            return 0.0
        rest_s = 0 if self._last.flagged else self.stop - self._edge
        return (self._believed_s + rest_s) / (self.stop - self.start)
