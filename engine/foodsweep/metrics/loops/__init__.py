"""Feedback loops: `sums` over closed walks, the `weights` of true cycles, and the loops of `omnivory`."""
