# @package _global_
# Every model with both front ends. The networks are trained for less than their defaults.
hydra:
  sweeper:
    params:
      data: iafdb
      split: benchmark
      model: glob(*)
      frontend: lowpass,wideband
      model.iterations: 20
      model.steps: 300
