_target_: foodsweep.nulls.factorial.KeepAll
