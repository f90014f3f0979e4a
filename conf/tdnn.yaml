# @package _global_
# What the two time-delay networks share.
defaults:
  - gradient # with optimizer=adamw or sgd
  - _self_
  - override /frontend: lowpass
  - override /optimizer: levenberg_marquardt

model:
  method: tdnn # the code that runs it
  k: 4 # taps for each input
  hidden: 50 # sigmoidal units in each network
  registration: false # register the VGM to the VCG first (indirect only)

  # With optimizer=levenberg_marquardt:
  iterations: 60 # the most steps
  tolerance: 0.02 # a network stops after four steps in a row that each lower its objective by less than this share
  max_samples: 8192 # a longer span is thinned evenly to this many
  curvature_samples: 256 # the least number of samples behind the curvature
  refine_steps: 0 # L-BFGS steps that then turn the bases and move the registration, to lower the error in the leads (indirect only)

  # With optimizer=adamw or sgd:
  freeze_bases: false # keep the bases and the registration as they start (indirect only)
