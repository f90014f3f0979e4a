# For sweeps: each recording is scored by a model of the same patient's other recordings.
unit: recordings # the kind of split
limit_s: null # only this much of a recording is used; null is all
