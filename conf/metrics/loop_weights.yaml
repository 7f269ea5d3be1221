_target_: foodsweep.metrics.loops.weights.LoopWeights
