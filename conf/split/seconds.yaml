# The first 30 s are fitted, and the rest scored.
unit: seconds # the kind of split
train: 30 # how much is fitted, in that unit
test: null # how much is scored; null is all the rest
gap_s: null # the time between what is fitted and what is scored; null is the model's reach
limit_s: null # only this much of a recording is used; null is all
