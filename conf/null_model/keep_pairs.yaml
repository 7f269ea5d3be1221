_target_: foodsweep.nulls.factorial.KeepPairs
