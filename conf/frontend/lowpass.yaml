# The papers' preprocessing: the inputs pass the same filters as the ECG.
name: lowpass # which front end it is
bandwidth_hz: null # the upper edge of the band
