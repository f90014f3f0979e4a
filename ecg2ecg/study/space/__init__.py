"""What a sweep varies: its axes, the grid that they span, and the configuration at each point."""
