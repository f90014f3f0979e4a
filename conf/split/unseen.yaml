# For sweeps: only the usual beats of the first 60 % are fitted. The other beats of the rest are scored apart.
unit: unseen # the kind of split
train: 0.6 # how much is fitted, in that unit
gap_s: null # the time between what is fitted and what is scored; null is the model's reach
limit_s: null # only this much of a recording is used; null is all
