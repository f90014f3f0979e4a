_target_: torch.optim.SGD
lr: 0.1
weight_decay: 0.0001
momentum: 0.9
