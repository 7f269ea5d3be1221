_target_: foodsweep.metrics.survivors.Species
