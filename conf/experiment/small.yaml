# @package _global_
# One small tcn for a device: its weights take under 10 kB in `export --int8`. See docs/export.md.
model:
  name: small
  members: 1
  hidden: 15
  steps: 1000
