early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val_loss
  min_delta: 0.0
  patience: 8 # epochs
