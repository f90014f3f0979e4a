"""Synthesize the surface ECG from intracardiac electrograms. For research, not diagnosis."""

__version__ = "0.1.0"
