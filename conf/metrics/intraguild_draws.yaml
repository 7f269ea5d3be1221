_target_: foodsweep.metrics.survivors.IntraguildDraws
