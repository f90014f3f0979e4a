# @package _global_
logger: null # nothing is logged
