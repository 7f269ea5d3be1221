_target_: foodsweep.models.static.measured.CommunityMatrix
