gate:
  _target_: my_gate.Gate
