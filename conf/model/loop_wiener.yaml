# @package _global_
defaults:
  - override /frontend: lowpass

model:
  name: loop_wiener # what the results call it
  method: loop_wiener # the code that runs it
  k: 16 # taps for each axis, up to the present
  lookahead_ms: 60 # more taps, beyond the present
  per_beat: false # a PCA for each beat, as in the paper, or the fixed training basis
  refine_steps: 0 # steps that train the registration and the filters end to end
