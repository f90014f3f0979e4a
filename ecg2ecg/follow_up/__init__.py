"""A review of a device's episodes: which are worth seeing, and which shapes of beat they hold.

`reviewing` drives it, and `episode` reads each episode a `piece` at a time. In a piece, `detection` finds the
beats and `faults` the poor signal; `likeness` and `grouping` compare the beats' electrograms with each other,
and `shapes` with the `calibration` and with earlier episodes. `findings` says what stands out in an episode,
and `measurements` and `qt` measure each shape. `result` has the tables, and `page` and `strips` the page.
"""
