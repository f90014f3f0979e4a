# @package _global_
callbacks: null # there are none
