# For sweeps: blocks of time, each scored in turn by a model of the rest.
unit: folds # the kind of split
folds: 5 # the number of blocks
gap_s: null # the time between what is fitted and what is scored; null is the model's reach
limit_s: null # only this much of a recording is used; null is all
