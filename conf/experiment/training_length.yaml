# @package _global_
# Fit on the first few beats, and score all the rest.
hydra:
  sweeper:
    params:
      data: iafdb
      split: beats
      split.train: 5,10,20,40
      split.test: 'null'
      model: wiener_direct,tdnn_indirect
      frontend: wideband
      model.k: 8
      model.hidden: 10
