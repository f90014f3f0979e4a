# Weights & Biases: pip install 'ecg2ecg[wandb]'. `wandb sync` uploads an offline run.
wandb:
  _target_: ecg2ecg.training.loggers.Wandb
  project: ecg2ecg # where the run is listed
  name: null # by default, wandb makes one up
  offline: true # with false, the settings and the curves go to wandb's server
