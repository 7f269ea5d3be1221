_target_: foodsweep.models.dynamic.atnr.Binzer
