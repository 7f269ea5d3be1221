"""Components whose behaviour a test sets from outside, where no digest of their code can see it."""

import types

import foodsweep

# Called with a replicate's first draw, which tells the replicates apart.
SCRIPT = types.SimpleNamespace(model=lambda draw: 1.0, metric=lambda draw: draw)
SCRIPTED = ["model._target_=tests.engine.scripted.Scripted", "metrics=[reactivity]", "web.richness=6"]
WITH_DRAW = "metrics=[reactivity,{_target_:tests.engine.scripted.Draw}]"


class Scripted(foodsweep.StaticModel):
    scale: float = foodsweep.parameter(1.0, "size of the strengths", above=0)

    def matrix(self, web, rng):
        factor = self.scale * SCRIPT.model(rng.random())
        return factor * rng.normal(size=web.adjacency.shape) * (web.adjacency | web.adjacency.T)


class Draw(foodsweep.Metric):
    variables = (foodsweep.Variable("draw", "a random number"),)

    def measure(self, community, rng):
        return {"draw": SCRIPT.metric(rng.random())}


def raising(error, when=lambda draw: True, otherwise=lambda draw: 1.0):
    def script(draw):
        if when(draw):
            raise error
        return otherwise(draw)

    return script
