"""Beats: finding them, comparing and grouping their shapes, and judging their timing."""
