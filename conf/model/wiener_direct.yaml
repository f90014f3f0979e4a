# @package _global_
defaults:
  - override /frontend: lowpass

model:
  name: wiener_direct # what the results call it
  method: wiener # the code that runs it
  indirect: false # true goes through a VGM and the VCG
  k: 4 # taps for each input, up to the present
  lookahead_ms: 0 # more taps, beyond the present
  ridge: null # λ, as a share of each input's power. Without it, cross-validation chooses one for each lead
