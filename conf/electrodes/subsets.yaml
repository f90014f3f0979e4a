# Every subset of `size` among the names, which default as in all.yaml. Each is a row.
names: null
search: subsets
size: 2
