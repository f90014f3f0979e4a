# Sets the weight decay by MacKay's evidence, in the place of optimizer.weight_decay.
_target_: ecg2ecg.training.evidence.Evidence
every: 75 # steps between two updates of the decay
probes: 64 # crops on which an update measures the curvature and the noise
