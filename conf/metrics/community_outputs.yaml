_target_: foodsweep.metrics.survivors.CommunityOutputs
