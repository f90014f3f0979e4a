# @package _global_
defaults:
  - /tdnn
  - _self_

model:
  name: tdnn_direct # what the results call it
  indirect: false # true goes through a VGM and the VCG
