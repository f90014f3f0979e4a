# @package _global_
# k and hidden size, fitted on 20 beats as in Kachenoura 2009, and scored on all the rest.
hydra:
  sweeper:
    params:
      data: iafdb
      data.records: '[iaf1_tva,iaf2_tva,iaf3_tva,iaf8_tva]'
      split: beats
      split.test: 'null'
      model: tdnn_direct,tdnn_indirect,wiener_direct,wiener_indirect
      model.k: 2,4,8,16
      model.hidden: 5,15,50
