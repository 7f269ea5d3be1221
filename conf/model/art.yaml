_target_: foodsweep.models.static.art.Art
