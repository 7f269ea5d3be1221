"""What the notebooks need to set our results beside those of a paper.

`Study` runs a notebook's sweeps; start reading there. `art`, `johnson` and `li` rebuild the papers' tables.
"""

from foodsweep.papers.study import Study

__all__ = ["Study"]
