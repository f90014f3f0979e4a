# Electrograms with the 12 leads. Each record is another patient.
dataset: leipzig # a folder in ECG2ECG_DATA, as `ecg2ecg fetch` makes it
records: ["*"] # the names to keep, with wildcards
patient: ".+" # the part of a name that is its patient
