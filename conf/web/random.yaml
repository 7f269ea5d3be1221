_target_: foodsweep.webs.generators.random_graph.RandomGraph
