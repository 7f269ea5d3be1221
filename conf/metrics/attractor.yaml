_target_: foodsweep.metrics.attractor.Attractor
