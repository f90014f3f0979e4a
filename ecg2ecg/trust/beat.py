"""One row of what a model says about its own output, and how much of a recording those rows vouch for."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

SEGMENTS = ("P", "QRS", "ST-T")
BEAT_COLUMNS = ("time", "novelty", "flagged", "reason", "expected_r", "changed")


class _Triple(NamedTuple):
    time: float
    novelty: float
    reason: str


@dataclass(init=False, repr=False, eq=False)
class Beat(_Triple):  # type: ignore[misc]
    """A synthesized beat, or a moment at which beats may be missing.

    It is the tuple `(time, novelty, reason)`, since programs unpack it so. `pandas.DataFrame(beats)` has a
    column for every field.

    Attributes:
        novelty: How far the inputs lie from the nearest training beat. Above 1 is flagged.
        reason: Why it is flagged, or empty: `uncertain`, `novel`, `changed`, `edge`, `saturated`, `flat`,
            `gap`, `undrawn` or `silent`.
        expected_r: The correlation to expect with the true beat, or None where the model cannot tell.
        changed: Those of `P`, `QRS` and `ST-T` in which the inputs depart from the calibration, with
            spaces between.
    """

    time: float
    novelty: float
    reason: str
    expected_r: float | None = None  # `_make` sets neither.
    changed: str = ""
    flagged: bool  # The property below. As a field, it gets a column.

    ndim = 0  # So pandas takes it for one record with named fields, and not for a row of three values.

    def __new__(
        cls, time: float, novelty: float, reason: str, expected_r: float | None = None, changed: str = ""
    ) -> Self:
        beat = super().__new__(cls, time, novelty, reason)
        beat.expected_r, beat.changed = expected_r, changed
        return beat

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, expected_r={self.expected_r}, changed={self.changed!r})"

    def __eq__(self, other: object) -> bool:
        return self._arguments() == other._arguments() if isinstance(other, Beat) else tuple(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Triple.__hash__

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._arguments() | changes)

    def _arguments(self) -> dict[str, Any]:
        return self._asdict() | {"expected_r": self.expected_r, "changed": self.changed}

    @property  # type: ignore[no-redef]
    def flagged(self) -> bool:
        return bool(self.reason)

    def cells(self) -> list[str]:
        """Return its row of a table with the `BEAT_COLUMNS`."""
        expected = "" if self.expected_r is None else f"{self.expected_r:.3f}"
        numbers = f"{self.time:.3f}", f"{self.novelty:.4f}", f"{self.flagged:d}"
        return [*numbers, self.reason, expected, self.changed]


class Tally:
    """Sums up the rows of a span, as they come. Each moment counts with the row that is nearest to it.

    Attributes:
        reasons: How many rows have each reason.
        changes: How many beats have changed in each segment, but for those at an end.
        worst: The middle of the longest stretch that is flagged throughout, in seconds.
    """

    def __init__(self, start: float, stop: float) -> None:
        self.reasons: Counter[str] = Counter()
        self.changes: Counter[str] = Counter()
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
            self.changes.update(beat.changed.split() if beat.reason != "edge" else ())
        return self

    def describe_changes(self) -> str:
        """Return a sentence that counts the changed beats by segment, or nothing if there are none."""
        counts = ", ".join(f"{name} in {self.changes[name]}" for name in SEGMENTS if self.changes[name])
        return counts and f"Beats whose inputs have changed since the calibration: {counts}."

    @property
    def believed(self) -> float:
        """The share of the time that has no flag."""
        if not self._last:
            return 0.0
        rest_s = 0 if self._last.flagged else self.stop - self._edge
        return (self._believed_s + rest_s) / (self.stop - self.start)
