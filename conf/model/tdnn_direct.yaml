# @package _global_
model:
  name: tdnn_direct
  method: tdnn
  indirect: false
  k: 4 # taps for each input
  hidden: 50 # sigmoidal units in each network
  registration: false # register the VGM to the VCG first (indirect only)
  # The optimizer adds keys of its own: see docs/methods.md, or print them with --cfg.
