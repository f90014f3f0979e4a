# Lowers the rate when val_loss has not fallen for some epochs.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5 # by which the rate is multiplied
patience: 3 # epochs
