# @package _global_
model:
  name: wiener_direct
  method: wiener
  indirect: false
  k: 4 # taps for each input, up to the present
  lookahead_ms: 0 # more taps, beyond the present
  ridge: null # λ, as a share of each input's power. Without it, cross-validation chooses one for each lead
