"""Running the fits of a sweep: planning them, launching them, and collecting their outcomes."""
