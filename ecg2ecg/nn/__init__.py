"""Plain torch layers. Signals are `(..., channels, samples)`."""
