# The settings of one fit.
defaults:
  - config
  - logger: tensorboard
  - split: null
  - earlier: null # the run that --config or --init goes on from
  - experiment: null
  - _self_
