# What is learned and scored: 0.5 to 45 Hz, at 128 Hz.
name: monitor # which band it is
