_target_: foodsweep.models.static.measured.Flux
