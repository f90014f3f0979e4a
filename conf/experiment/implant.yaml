# @package _global_
# Small models against the default, on the iafdb records on which the default's verdict is good.
# The third is experiment=small. experiments/implant/run.py adds the bytes and instructions of their C.
configurations:
  - {model: tcn}
  - {model: tcn, model.members: 1, model.hidden: 24, model.steps: 1000}
  - {model: tcn, model.members: 1, model.hidden: 15, model.steps: 1000}
  - {model: tcn, model.members: 1, model.hidden: 8, model.steps: 1000}
  - {model: tdnn_indirect, frontend: wideband, model.k: 8, model.hidden: 8}
  - {model: tdnn_indirect, frontend: lowpass}
  - {model: wiener_direct, frontend: wideband, model.k: 16}
hydra:
  sweeper:
    params:
      data: iafdb
      data.records: '[iaf1_afw,iaf1_ivc,iaf2_ivc,iaf2_tva,iaf3_tva,iaf8_ivc,iaf8_svc,iaf8_tva]'
      split: benchmark
