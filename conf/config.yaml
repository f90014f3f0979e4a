# What fit.yaml and sweep.yaml share. The file of a model chooses the groups that stand before it.
defaults:
  - _self_
  - band: monitor
  - frontend: null
  - loss: null
  - optimizer: null
  - scheduler: by_model
  - augment: by_model
  - regularization: null
  - model: tcn
  - preset: null
  - trainer: auto
  - callbacks: null

seed: 0 # one seed gives one model
