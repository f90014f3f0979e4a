# @package _global_
# Every subset of iafdb's five bipoles, with a linear filter on the wideband front end.
hydra:
  sweeper:
    params:
      data: iafdb
      data.records: '[iaf1_*,iaf2_*,iaf3_ivc,iaf3_svc,iaf3_tva,iaf8_ivc,iaf8_svc,iaf8_tva]'
      split: benchmark
      model: wiener_direct
      frontend: wideband
      model.k: 8
      model.lookahead_ms: 32
      electrodes: subsets
      electrodes.size: range(1,6)
