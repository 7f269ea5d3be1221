"""Models that give the community matrix directly. Their base is `models.base.StaticModel`."""
