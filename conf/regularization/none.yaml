# @package _global_
regularization: null # the optimizer's weight decay holds
