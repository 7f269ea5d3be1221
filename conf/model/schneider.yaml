_target_: foodsweep.models.dynamic.atnr.Schneider
