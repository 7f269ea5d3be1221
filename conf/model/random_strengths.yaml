_target_: foodsweep.models.static.random_matrices.RandomStrengths
