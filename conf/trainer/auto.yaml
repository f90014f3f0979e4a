accelerator: auto # +trainer.NAME= gives any other argument of Lightning's Trainer
