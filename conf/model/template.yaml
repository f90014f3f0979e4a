# @package _global_
defaults:
  - override /frontend: wideband

model:
  name: template
  method: template
