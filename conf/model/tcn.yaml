# @package _global_
defaults:
  - override /frontend: wideband

model:
  name: tcn
  method: tcn
  hidden: 32 # channels in each layer
  blocks: 5 # each doubles the receptive field; 5 give one second
  lookahead_ms: null # a bound on how far the whole model sees ahead
  # The keys of training have the same defaults for every network: see docs/tcn.md, or print them with --cfg.
