# @package _global_
# Every model with both front ends. The networks are trained for less than their defaults.
hydra:
  sweeper:
    params:
      data: iafdb
      data.records: '[iaf1_*,iaf2_*,iaf3_ivc,iaf3_svc,iaf3_tva,iaf8_ivc,iaf8_svc,iaf8_tva]'
      split: benchmark
      model: glob(*)
      frontend: lowpass,wideband
      model.iterations: 20
      model.steps: 300
