# Kachenoura 2009: 20 beats are fitted, and 11 scored.
unit: beats # the kind of split
train: 20 # how much is fitted, in that unit
test: 11 # how much is scored; null is all the rest
gap_s: null # the time between what is fitted and what is scored; null is the model's reach
limit_s: null # only this much of a recording is used; null is all
