# The protocol of the headline figures: 60 % of the first two minutes, then a gap of 0.5 s.
unit: fraction
train: 0.6
test: null
gap_s: 0.5
limit_s: 120
