_target_: torch.optim.AdamW
lr: 0.01 # the learning rate, at its peak
weight_decay: 0.3 # how strongly the weights are pulled toward zero
betas: [0.9, 0.98] # the decay of the running means of the gradient and of its square
