# @package _global_
# model=module.Class is this file, and the arguments of that class's constructor.
defaults:
  - ensemble
  - _self_

model:
  stated_layout: true # the class's attributes `stride` and `window` mean what docs/own-model.md says
