_target_: torch.optim.AdamW
lr: ${model.learning_rate}
weight_decay: ${model.weight_decay}
betas: [0.9, 0.98]
