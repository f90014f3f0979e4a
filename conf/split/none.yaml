# @package _global_
split: null # nothing is scored apart
