# For sweeps: blocks of time, each scored in turn by a model of the rest.
unit: folds
folds: 5
gap_s: null
limit_s: null
