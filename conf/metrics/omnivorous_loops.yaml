_target_: foodsweep.metrics.loops.omnivory.OmnivorousLoops
