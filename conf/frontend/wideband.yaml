# The whole EGM band, as far as the sampling rate holds it.
name: wideband # which front end it is
bandwidth_hz: 230 # the upper edge; lower it to use the model at a lower rate
