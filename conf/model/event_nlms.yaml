# @package _global_
defaults:
  - override /frontend: wideband

model:
  name: event_nlms # what the results call it
  method: event_nlms # the code that runs it
  taps: 32 # of each filter, at 512 Hz
  delay_ms: 30 # from the electrogram's peak to the ECG's
  paced_delay_ms: 20 # from a pace marker to the electrogram's peak
  align_t: false # stretch the ST segment so that the T waves have that delay too
  measured_delay: true # keep the true timing of an ECG that was recorded at the same time; without it, the output lags and scores badly
  lead_in_ms: 30 # start a sensed segment this much earlier, and end a paced one this much later; 0 is the paper's
