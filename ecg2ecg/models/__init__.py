"""The fitted model and its file. Nothing here needs Lightning or Hydra."""
