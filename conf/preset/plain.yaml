# @package _global_
# The method and nothing else: one network, mean squared error, and no augmentation, clamp, gain or correction.
# A model without these keys is left as it is, and your own overrides still hold.
defaults:
  - override /loss: mse
  - override /augment: none

preset: plain # this leaves out the clamps and the gain
model:
  members: 1 # no ensemble
  correction: false # the network's own output
