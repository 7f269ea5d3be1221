"""Cubes built by hand, whose pending replicates hold values that must never count."""

import json

import numpy as np
import xarray as xr

from foodsweep.core.variables import OUTCOME_NAMES, Outcome
from foodsweep.cube.opening import open_cube  # noqa: F401  (registers the accessor)

VERDICTS = ("undefined", "stable", "marginal", "unstable")
POISON = 1e9


def flagged(dims, codes, meanings):
    attrs = {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}
    return xr.Variable(dims, np.asarray(codes, np.int8), attrs)


def flat_cube(**columns):
    """A finished cube without axes."""
    size = len(next(iter(columns.values())))
    cube = xr.Dataset({name: ("replicate", np.asarray(values, float)) for name, values in columns.items()})
    return cube.assign(outcome=flagged("replicate", np.full(size, Outcome.STATIC), OUTCOME_NAMES))


def partial_cube(replicates=60, seed=1):
    rng = np.random.default_rng(seed)
    coords = {
        "richness": ("richness", [30, 10, 20], {"long_name": "number of species", "units": "1"}),
        "efficiency": [0.1, 0.1 + 0.2],
        "web": np.array(["niche", "=cascade, $old$"], object),
        "replicate": np.arange(replicates),
        "loop_length": [2, 3, 4],
        "species": np.arange(4),
    }
    dims, shape = ("richness", "efficiency", "web", "replicate"), (3, 2, 2, replicates)
    outcome = rng.choice([0, 1, 2, 6], shape, p=[0.2, 0.5, 0.2, 0.1])
    outcome[0, 0, 0] = Outcome.PENDING

    def stored(values, *extra, **attrs):
        values = np.where(rng.random(values.shape) < 0.1, np.nan, values)
        values[outcome == Outcome.PENDING] = POISON
        return xr.Variable((*dims, *extra), values, attrs)

    x = rng.lognormal(size=shape)
    survivors = stored(rng.integers(0, 9, shape).astype(float))
    survivors.encoding["dtype"] = np.dtype("int32")
    variables = {
        "outcome": flagged(dims, outcome, OUTCOME_NAMES),
        "verdict": flagged(dims, rng.choice(4, shape, p=[0.2, 0.5, 0.1, 0.2]), VERDICTS),
        "persistence": stored(rng.random(shape), long_name="share alive", units="1"),
        "survivors": survivors,
        "complexity": stored(x),
        "leading_real": stored(x**0.7 - 0.4 + rng.normal(0, 0.2, shape), long_name="growth", units="1/time"),
        "loop_sum": stored(rng.normal(size=(*shape, 3)) + np.arange(3), "loop_length"),
        "biomass": stored(rng.random((*shape, 4)), "species"),
    }
    return xr.Dataset(variables, coords).chunk({"richness": 1, "replicate": 25})


def finished_rows(cube, *names):
    """The reference for queries: plain pandas."""
    frame = cube[["outcome", *names]].compute().to_dataframe().reset_index()
    return frame[frame.outcome != Outcome.PENDING]


def designed_cube(config, coords=None, outcome=Outcome.STATIC, **variables):
    """A cube as a sweep with this config would store it."""
    dims, shape = (*(coords or ()), "replicate"), np.broadcast_shapes(*map(np.shape, variables.values()))
    arrays = {name: (dims, np.broadcast_to(values, shape)) for name, values in variables.items()}
    arrays["outcome"] = flagged(dims, np.broadcast_to(outcome, shape), OUTCOME_NAMES)
    return xr.Dataset(arrays, coords, {"config": json.dumps({"grid": {}, **config})})
