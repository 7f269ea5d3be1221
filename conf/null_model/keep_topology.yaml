_target_: foodsweep.nulls.factorial.KeepTopology
