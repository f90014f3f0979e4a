# The protocol of the headline figures: 60 % of the first two minutes, then a gap of 0.5 s.
unit: fraction # the kind of split
train: 0.6 # how much is fitted, in that unit
test: null # how much is scored; null is all the rest
gap_s: 0.5 # the time between what is fitted and what is scored; null is the model's reach
limit_s: 120 # only this much of a recording is used; null is all
