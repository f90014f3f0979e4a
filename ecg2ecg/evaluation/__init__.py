"""How well a model does, and how far to trust it."""
