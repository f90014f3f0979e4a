_target_: torch.optim.SGD
lr: 0.1 # the learning rate, at its peak
weight_decay: 0.0001 # how strongly the weights are pulled toward zero
momentum: 0.9 # the share of the last step that is carried on
