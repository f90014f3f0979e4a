# @package _global_
defaults:
  - override /frontend: wideband

model:
  name: template # what the results call it
  method: template # the code that runs it
