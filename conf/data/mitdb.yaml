# Two surface leads: use --inputs MLII. Records 201 and 202 are of one patient.
dataset: mitdb # a folder in ECG2ECG_DATA, as `ecg2ecg fetch` makes it
records: ["[!x]*"] # x_mitdb holds excerpts of the other records
patient: '20(?=[12]$)|\d{3}$' # the part of a name that is its patient
