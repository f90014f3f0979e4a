"""A review of a device's episodes: which are worth seeing, and which shapes of beat they hold.

`reviewing` drives it, and `episode` reads each episode a `piece` at a time. In a piece, `rhythm` weighs each
`channel_reading` and finds the beats. `sorting` gives each one of the `shapes` of the `calibration` or of
earlier episodes, and `st_changes` reads their ST-T. `findings` says what stands out in an episode, and
`measurements` and `qt` measure each shape. `result` has the tables, and `page` and `strips` the page.
"""
