_target_: foodsweep.nulls.factorial.KeepPairsStrengths
