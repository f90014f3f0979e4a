# @package _global_
scheduler: by_model # warmup_linear, if the model is trained by gradient
