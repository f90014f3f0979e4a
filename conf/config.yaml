# The settings of one fit. Each model's file may choose another front end.
defaults:
  - _self_
  - frontend: lowpass
  - model: tcn
  - trainer: auto
  - split: null

seed: 0
