"""Statistics of a cube that may be unfinished, and larger than memory.

The entry points are `summary.summarize`, `inference.regress`, `inference.null_test` and
`sensitivity.sensitivity`, which `ds.foodsweep` and the commands call. Start with `summarize`: `terms` finds
what the user names, a `Selection` reads it in blocks, `Groups` numbers each value's group, `estimators`
gathers the blocks, and `Units` says which values are independent.
"""
