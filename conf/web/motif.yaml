_target_: foodsweep.webs.generators.motif.Motif
