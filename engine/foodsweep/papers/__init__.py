"""What the notebooks need to set our results beside those of a paper.

`Study` runs a notebook's sweeps; start reading there. `art`, `johnson` and `li` each rebuild one paper's tables.
"""

from foodsweep.papers.study import Study

__all__ = ["Study"]
