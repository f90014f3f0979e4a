"""The fitted model: its pipeline, its stream, its file and its export."""
