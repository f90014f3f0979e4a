# @package _global_
augment: by_model # remix for tcn and for your own networks, and else none
