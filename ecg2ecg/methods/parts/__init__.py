"""What several methods share: bases, mean loops and the event detector."""
