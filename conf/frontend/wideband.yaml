# The whole EGM band, as far as the sampling rate holds it.
name: wideband
bandwidth_hz: 230
