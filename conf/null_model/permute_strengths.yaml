_target_: foodsweep.nulls.permutations.PermuteStrengths
