"""Statistics of a cube that may be unfinished, and larger than memory.

The entry points are `summary.summarize`, `inference.regress` and `inference.null_test`, which
`ds.foodsweep` and the commands call. Start with `summarize`: `terms` finds what the user names, a
`Selection` reads it in blocks, `Groups` numbers each value's group, and `estimators` gathers the blocks.
"""
