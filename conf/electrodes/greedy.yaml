# Add the electrode that gives the best validation score, until there are `size`.
names: null # the channels; null is those of --inputs, or else every usable intracardiac one
search: greedy # how they are chosen among the names
size: 2 # how many are chosen
