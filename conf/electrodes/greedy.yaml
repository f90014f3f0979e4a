# Add the electrode that gives the best validation score, until there are `size`.
names: null
search: greedy
size: 2
