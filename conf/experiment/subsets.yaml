# @package _global_
# Every subset of iafdb's five bipoles, with a linear filter on the wideband front end.
hydra:
  sweeper:
    params:
      data: iafdb
      split: benchmark
      model: wiener_direct
      frontend: wideband
      model.k: 8
      model.lookahead_ms: 32
      electrodes: subsets
      electrodes.size: range(1,6)
