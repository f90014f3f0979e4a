"""A review of a device's episodes: which are worth seeing, and which shapes of beat they hold.

`episode` reads one episode. `detection` finds its beats, `likeness` and `grouping` compare their
electrograms, and `findings` says what stands out. `shapes` follows the shapes across all episodes, and
`measurements` measures each. `reviewing` drives all that, and `tables` and `page` write the result.
"""
