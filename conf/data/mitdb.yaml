# Two surface leads: use --inputs MLII. Records 201 and 202 are of one patient.
dataset: mitdb
records: ["[!x]*"] # x_mitdb holds excerpts of the other records
patient: '20(?=[12]$)|\d{3}$'
