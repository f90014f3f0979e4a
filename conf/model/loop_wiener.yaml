# @package _global_
model:
  name: loop_wiener
  method: loop_wiener
  k: 16 # taps for each axis, up to the present
  lookahead_ms: 60 # more taps, beyond the present
  per_beat: false # a PCA for each beat, as in the paper, or the fixed training basis
  refine_steps: 0 # steps that train the registration and the filters end to end
