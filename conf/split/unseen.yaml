# For sweeps: only the usual beats of the first 60 % are fitted. The other beats of the rest are scored apart.
unit: unseen
train: 0.6
gap_s: null
limit_s: null
