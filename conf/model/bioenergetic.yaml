_target_: foodsweep.models.dynamic.bioenergetic.Bioenergetic
