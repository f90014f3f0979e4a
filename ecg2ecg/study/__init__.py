"""Configuration through Hydra, and studies over many recordings."""
