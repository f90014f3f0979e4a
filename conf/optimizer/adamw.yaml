_target_: torch.optim.AdamW
lr: 0.01 # also called model.learning_rate
weight_decay: 0.3 # also called model.weight_decay
betas: [0.9, 0.98]
