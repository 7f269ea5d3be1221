_target_: foodsweep.nulls.permutations.SwapPairs
