accelerator: cpu # +trainer.NAME= gives any other argument of Lightning's Trainer
