# @package _global_
defaults:
  - /tdnn
  - _self_

model:
  name: tdnn_indirect # what the results call it
  indirect: true # true goes through a VGM and the VCG
