# Surface leads only: choose the ones that stand in for electrograms with --inputs.
dataset: ptbdb
records: ["*"]
patient: '^patient\d+|.+'
