# The first 60 % is fitted, and the rest scored.
unit: fraction # the kind of split
train: 0.6 # how much is fitted, in that unit
test: null # how much is scored; null is all the rest
gap_s: null # the time between what is fitted and what is scored; null is the model's reach
limit_s: null # only this much of a recording is used; null is all
