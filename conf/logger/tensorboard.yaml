tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  name: tensorboard # its folder
  version: "" # a folder within that
  default_hp_metric: false # Lightning's placeholder for a score
