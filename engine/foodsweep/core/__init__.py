"""What every other package builds on. Read `components` first, and then `variables`.

`catalog` finds the built-in components by name, and `streams` gives a replicate its random numbers.
"""
