"""The vectorcardiogram of a 12-lead ECG, whether its leads are simultaneous or printed one after another."""

from ecg2ecg.vcg.layout import paper_layout
from ecg2ecg.vcg.synchronization import synchronize
from ecg2ecg.vcg.transform import vectorcardiogram

__all__ = ["paper_layout", "synchronize", "vectorcardiogram"]
