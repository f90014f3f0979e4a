# @package _global_
scheduler: null # the learning rate stays as it is
