"""The public home of `heat_maps`. The other figures, in `ecg2ecg.report.sweep.figures`, are internal."""

from ecg2ecg.report.sweep.heat_maps import heat_maps

__all__ = ["heat_maps"]
