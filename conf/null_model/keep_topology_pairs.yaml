_target_: foodsweep.nulls.factorial.KeepTopologyPairs
