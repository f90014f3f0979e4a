# @package _global_
# Fit on the first few beats, and score all the rest.
hydra:
  sweeper:
    params:
      data: iafdb
      data.records: '[iaf1_*,iaf2_*,iaf3_ivc,iaf3_svc,iaf3_tva,iaf8_ivc,iaf8_svc,iaf8_tva]'
      split: beats
      split.train: 5,10,20,40
      split.test: 'null'
      model: wiener_direct,tdnn_indirect
      frontend: wideband
      model.k: 8
      model.hidden: 10
