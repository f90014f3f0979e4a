# The signal itself, less its baseline and scaled, for a network that learns its own filters.
name: raw # which front end it is
bandwidth_hz: null # all that the band's rate holds
