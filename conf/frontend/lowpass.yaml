# The papers' preprocessing: 0.5 to 45 Hz, at 128 Hz.
name: lowpass
bandwidth_hz: 45
