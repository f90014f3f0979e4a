# @package _global_
defaults:
  - override /frontend: lowpass

model:
  name: loop_wiener # what the results call it
  method: loop_wiener # the code that runs it
  k: 16 # taps for each axis, up to the present
  lookahead_ms: 60 # more taps, beyond the present
  per_beat: false # true takes a new PCA of each beat that is detected, as the papers do; false keeps the training basis
  refine_steps: 0 # L-BFGS steps that train the registration and the filters together; the shift may then be fractional
