"""What the notebooks need to set our results beside those of a paper.

`Study` runs a notebook's sweeps; start reading there. The other files rebuild one paper's tables each.
"""

from foodsweep.papers.study import Study

__all__ = ["Study"]
