# Every subset of `size` among the names. Each is a row.
names: null # the channels; null is those of --inputs, or else every usable intracardiac one
search: subsets # how they are chosen among the names
size: 2 # how many are chosen
