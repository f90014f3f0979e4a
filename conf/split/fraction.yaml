# The first 60 % is fitted, and the rest scored.
unit: fraction
train: 0.6
test: null
gap_s: null
limit_s: null
