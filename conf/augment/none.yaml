# @package _global_
augment: null # the crops stay as they are
