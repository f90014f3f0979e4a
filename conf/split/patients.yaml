# For sweeps: each recording is scored by a model of other patients.
unit: patients # the kind of split
folds: 5 # groups of patients, and so pooled models
tune_s: 0 # the model goes on learning from this much of the scored recording
tune_steps: 50 # in so many steps, if it is trained by gradient
test_from_s: null # by default, a gap after the sweep's longest tune_s
limit_s: null # only this much of a recording is used; null is all
