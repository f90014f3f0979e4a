# The files, folders and manifests on the command line.
dataset: null # a folder in ECG2ECG_DATA, as `ecg2ecg fetch` makes it
records: ["*"] # the names to keep, with wildcards
patient: '^[^_/]*\d(?=[_/])' # the part of a name that is its patient: p3 in p3_rest or p3/rest
