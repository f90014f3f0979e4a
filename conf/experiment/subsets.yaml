# @package _global_
# Every subset of iafdb's five bipoles, with a long linear filter on the wideband front end.
hydra:
  sweeper:
    params:
      data: iafdb
      split: benchmark
      model: wiener_direct
      frontend: wideband
      model.k: 32
      model.lookahead_ms: 120
      electrodes: subsets
      electrodes.size: range(1,6)
