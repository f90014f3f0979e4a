# @package _global_
defaults:
  - /ensemble
  - _self_

model:
  name: tcn # what the results call it
  method: tcn # the code that runs it
  hidden: 32 # channels in each layer
  blocks: 5 # each doubles the receptive field; 5 give one second
  lookahead_ms: null # a bound on how far the whole model sees ahead
