"""Signal processing that needs no torch: filtering, beats and signal quality."""
