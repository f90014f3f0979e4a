# Surface leads only: choose the ones that stand in for electrograms with --inputs.
dataset: ptbdb # a folder in ECG2ECG_DATA, as `ecg2ecg fetch` makes it
records: ["*"] # the names to keep, with wildcards
patient: '^patient\d+|.+' # the part of a name that is its patient
