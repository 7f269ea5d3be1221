_target_: foodsweep.nulls.factorial.KeepStrengths
