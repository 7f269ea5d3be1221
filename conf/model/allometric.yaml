_target_: foodsweep.models.dynamic.allometric.Allometric
