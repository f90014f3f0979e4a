# The settings of one fit, and what the command adds to them.
defaults:
  - config
  - experiment: null
  - _self_
  - override logger: tensorboard
