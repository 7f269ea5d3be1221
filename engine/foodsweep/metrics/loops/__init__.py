"""Feedback loops: `sums` over closed walks, the `weights` of true cycles, and the loops of `omnivory`."""

from foodsweep.metrics.loops.weights import CycleSums, LoopWeights

__all__ = ["CycleSums", "LoopWeights"]
