"""What the rows of a sweep show: means over patients, paired comparisons, and their statistics."""
