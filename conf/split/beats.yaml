# Kachenoura 2009: 20 beats are fitted, and 11 scored.
unit: beats
train: 20
test: 11
gap_s: null
limit_s: null
