# Kachenoura 2008: 10 beats are fitted, and 5 scored.
unit: beats # the kind of split
train: 10 # how much is fitted, in that unit
test: 5 # how much is scored; null is all the rest
gap_s: null # the time between what is fitted and what is scored; null is the model's reach
limit_s: null # only this much of a recording is used; null is all
