# @package _global_
# The method and nothing else: one network, mean squared error, and no augmentation, clamp, gain or correction.
# Your own choice of model.members, loss, augment or model.correction still holds.
preset: plain
