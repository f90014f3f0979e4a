"""The LightningModules: one for each kind of solver."""
