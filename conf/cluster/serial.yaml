_target_: foodsweep.sweep.clusters.base.Serial
