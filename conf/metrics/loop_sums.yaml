_target_: foodsweep.metrics.loops.sums.LoopSums
