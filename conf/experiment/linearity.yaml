# @package _global_
# Does a nonlinear model beat a linear one? Both get the same front end, and see 500 ms before and after
# each sample. The front end is the low-pass, since the wideband one is itself nonlinear.
# Neither gets an ensemble, an augmentation or a loss of its own.
hydra:
  sweeper:
    params:
      frontend: lowpass
      preset: plain

configurations:
  - {model: wiener_direct, model.k: 65, model.lookahead_ms: 500}
  - {model: tcn}
