_target_: foodsweep.metrics.survivors.Survival
