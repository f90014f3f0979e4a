# @package _global_
preset: null # the model's own defaults
