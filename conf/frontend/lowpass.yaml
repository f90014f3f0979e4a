# The papers' preprocessing: the inputs pass the same filters as the ECG.
name: lowpass
bandwidth_hz: null # the upper edge of the band
