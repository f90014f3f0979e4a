# @package _global_
defaults:
  - override /frontend: wideband

hydra:
  sweeper:
    params:
      seed: 0,1

configurations:
  - {model: wiener_direct, model.k: 2, model.lookahead_ms: 30}
  - {model: wiener_direct, model.k: 8}
  - {model: wiener_indirect, electrodes.names: [BIPOA, BIPOVD]}
