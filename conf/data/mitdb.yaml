# Two surface leads: use --inputs MLII. Records 201 and 202 are of one patient.
dataset: mitdb
records: ["*"]
patient: "^20(?=[12])|.+"
