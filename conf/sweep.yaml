# The settings of one fit, and what a sweep adds to them.
defaults:
  - config
  - logger: null
  - split: fraction
  - data: files
  - electrodes: all
  - earlier: null # the model that --init goes on from
  - experiment: null
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

metrics: [] # your own functions of the synthesized and the measured ECG, such as [my_metrics.st_error]

sweep:
  search_batch: null # trials that --search proposes at a time: 4
  minimize: null # a score such as st_error_uv, or one of the metrics, for --search to follow in place of the correlation
  maximize: null # the same, where more is better
  workers_per_gpu: null # the most that joblib or submitit_local puts on one card: 4

hydra:
  job:
    name: ecg2ecg # as a cluster's queue shows it
  output_subdir: null # results.csv holds each fit's settings
  sweep:
    subdir: "" # the tasks share one folder
