# For sweeps: each recording is scored by a model of the same patient's other recordings.
unit: recordings
limit_s: null
