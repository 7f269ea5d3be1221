_target_: foodsweep.metrics.linear_response.Sensitivity
