_target_: foodsweep.nulls.permutations.SwapStrengths
