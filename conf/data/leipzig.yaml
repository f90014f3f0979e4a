# Electrograms with the 12 leads. Each record is another patient.
dataset: leipzig
records: ["*"]
patient: ".+"
