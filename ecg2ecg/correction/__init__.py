"""Correcting a model's ECG by what its inputs see of the far field, and saying how much of a change shows.

`layer` applies the correction, and `far_field` fits it. `sensitivity` measures `Model.sees`, which `sight`
puts into words. docs/changes.md has the method.
"""
