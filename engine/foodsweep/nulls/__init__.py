"""Null models, which randomise a community matrix. `permutations` has their base, `NullModel`."""
