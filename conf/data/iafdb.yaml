# Right-atrial bipoles with three surface leads. The suffix of a name is the catheter's position.
dataset: iafdb # a folder in ECG2ECG_DATA, as `ecg2ecg fetch` makes it
records: ["*"] # the names to keep, with wildcards
patient: '^iaf\d+' # the part of a name that is its patient
