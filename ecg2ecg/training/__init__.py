"""Fitting a model to one recording, with Lightning."""
