# The settings of one fit. A group left at null takes the model's own choice, or stays out.
defaults:
  - _self_
  - band: monitor
  - frontend: null
  - model: tcn
  - preset: null
  - loss: null
  - optimizer: null
  - scheduler: null
  - augment: null
  - regularization: null
  - trainer: auto
  - callbacks: null
  - logger: null
  - split: null

seed: 0
