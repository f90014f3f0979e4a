# The settings of one fit, and what a sweep adds to them.
defaults:
  - config
  - data: files
  - electrodes: all
  - experiment: null
  - _self_
  - override split: fraction
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  job:
    name: ecg2ecg
  output_subdir: null
  sweep:
    subdir: ""
