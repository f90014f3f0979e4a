"""The fitted model: its pipeline, its stream and its file."""
