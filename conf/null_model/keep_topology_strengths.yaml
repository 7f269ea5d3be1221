_target_: foodsweep.nulls.factorial.KeepTopologyStrengths
