_target_: foodsweep.webs.generators.niche.GeneralizedNiche
