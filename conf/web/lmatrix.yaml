_target_: foodsweep.webs.generators.body_mass.LMatrix
