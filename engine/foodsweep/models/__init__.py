"""From a web to a `community.Community`. Read `base` first.

A `dynamic` model gives equations to the solver, and a `static` one gives the community matrix directly.
"""
