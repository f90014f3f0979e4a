"""The frequency bands in which an ECG is learned and scored, each with its sampling rate."""

from typing import NamedTuple


class Passband(NamedTuple):
    """A zero-phase band from `low_hz` to `high_hz`, sampled at `rate` Hz."""

    name: str
    low_hz: float
    high_hz: float
    rate: int

    def __str__(self) -> str:
        return f"{self.low_hz:g} to {self.high_hz:g} Hz"

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate)


# The papers' band, and that of a bedside monitor. Whatever a model's own band, its trust is checked in this.
MONITOR = Passband("monitor", 0.5, 45.0, 128)
DIAGNOSTIC = Passband("diagnostic", 0.5, 150.0, 512)
PASSBANDS = {band.name: band for band in (MONITOR, DIAGNOSTIC)}
