"""What several methods share: bases, mean loops, the event detector and the ensemble."""
