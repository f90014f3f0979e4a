# @package _global_
# The protocol of Kachenoura 2009: 20 beats are fitted, and 11 scored.
hydra:
  sweeper:
    params:
      split: beats
      model: tdnn_direct,tdnn_indirect,wiener_indirect
