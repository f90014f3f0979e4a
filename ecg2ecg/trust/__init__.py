"""All that answers "how far can I believe it": the verdict, the band and the flags."""
