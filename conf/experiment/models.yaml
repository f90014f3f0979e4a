# @package _global_
# Every model with both front ends.
hydra:
  sweeper:
    params:
      data: iafdb
      data.records: '[iaf1_*,iaf2_*,iaf3_ivc,iaf3_svc,iaf3_tva,iaf8_ivc,iaf8_svc,iaf8_tva]'
      split: benchmark
      model: glob(*)
      frontend: lowpass,wideband
