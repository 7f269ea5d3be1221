_target_: foodsweep.metrics.experiments.SpeciesRemoval
