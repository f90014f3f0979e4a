"""A simulated patient, for the demo and for tests. It checks code and supports no claim about real hearts."""

from ecg2ecg.simulation.patient import simulate
from ecg2ecg.simulation.rhythm import RHYTHMS

__all__ = ["RHYTHMS", "simulate"]
