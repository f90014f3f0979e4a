# @package _global_
# Each kind of model on the first two minutes of each Leipzig record.
hydra:
  sweeper:
    params:
      data: leipzig
      split: benchmark
      model: tcn,tdnn_indirect,wiener_indirect,template
      model.steps: 300
