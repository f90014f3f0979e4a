_target_: ecg2ecg.training.schedule.warmup_linear
warmup: 0.1 # the share of the steps
