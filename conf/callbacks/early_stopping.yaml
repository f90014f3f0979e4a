early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val_loss # the logged value to follow
  min_delta: 0.0 # a smaller fall counts as none
  patience: 8 # epochs
