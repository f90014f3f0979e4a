csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  name: csv # its folder
  version: "" # a folder within that
