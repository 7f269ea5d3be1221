_target_: foodsweep.nulls.factorial.KeepNone
