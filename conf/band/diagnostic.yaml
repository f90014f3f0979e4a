# What is learned and scored: 0.5 to 150 Hz, at 512 Hz.
name: diagnostic # which band it is
