_target_: foodsweep.webs.generators.cascade.NestedHierarchy
