# Kachenoura 2008: 10 beats are fitted, and 5 scored.
unit: beats
train: 10
test: 5
gap_s: null
limit_s: null
