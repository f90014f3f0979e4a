# @package _global_
defaults:
  - override /frontend: wideband

model:
  name: tcn
  method: tcn
  members: 4 # networks, each of which leaves out another block of time
  hidden: 32 # channels in each layer
  blocks: 5 # each doubles the receptive field; 5 give one second
  lookahead_ms: null # a bound on how far the whole model sees ahead
  steps: null # 5 for each second of signal, from 400 to 1000
  batch_size: 8 # crops of two seconds, for each member
  learning_rate: 0.01
  weight_decay: 0.05
  remix: 0.8 # the share of crops whose local deflections are moved in time
  jitter: 0.15 # the spread of each channel's log gain
  dropout: 0.1 # the chance that a channel is dead in a crop
