_target_: foodsweep.webs.generators.niche.Niche
