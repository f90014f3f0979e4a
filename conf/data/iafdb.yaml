# Right-atrial bipoles with three surface leads. The suffix of a name is the catheter's position.
dataset: iafdb
records: ["*"]
patient: '^iaf\d+'
