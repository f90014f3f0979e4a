checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: val_loss # the logged value to follow
  save_last: true # keep last.ckpt beside the best
