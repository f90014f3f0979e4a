# @package _global_
# What tcn and your own networks share.
defaults:
  - gradient
  - _self_
  - override /frontend: wideband
  - override /loss: huber
  - override /optimizer: adamw
  - override /scheduler: warmup_linear
  - override /augment: remix

model:
  members: 4 # networks, each of which leaves out another block of the signal
  correction: true # add what the inputs show and the networks erased
