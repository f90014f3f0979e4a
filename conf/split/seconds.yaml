# The first 30 s are fitted, and the rest scored.
unit: seconds
train: 30
test: null
gap_s: null
limit_s: null
