_target_: foodsweep.metrics.structure.WebSummary
