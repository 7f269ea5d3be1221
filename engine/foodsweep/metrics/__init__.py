"""From a community to named values. Read `base` first; `stability` has the sets that most sweeps use."""
