_target_: foodsweep.nulls.permutations.PermutePairs
