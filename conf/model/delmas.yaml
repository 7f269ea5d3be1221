_target_: foodsweep.models.dynamic.atnr.Delmas
