# @package _global_
model:
  name: tdnn_indirect
  method: tdnn
  indirect: true
  k: 4 # taps for each input
  hidden: 50 # sigmoidal units in each network
  iterations: 60 # at most
  tolerance: 0.01 # stop after three steps that each gain less than this share
  max_samples: 8192
  curvature_samples: 256
  registration: false # register the VGM to the VCG first (indirect only)
  refine_steps: 0 # steps that train the bases end to end (indirect only)
