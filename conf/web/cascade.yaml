_target_: foodsweep.webs.generators.cascade.Cascade
