_target_: foodsweep.models.dynamic.lotka_volterra.LotkaVolterra
