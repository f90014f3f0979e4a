# @package _global_
# The keys of every model that is trained by gradient.
model:
  steps: null # by default 7 for each second of signal, from 450 to 1500
  batch_size: 8 # crops for each network, in each step
  crop_s: null # a crop's length: by default 2 s, or a network's window

module: null # your own subclass of GradientModule, as module.Class
