_target_: foodsweep.sweep.clusters.batch_systems.Pbs
