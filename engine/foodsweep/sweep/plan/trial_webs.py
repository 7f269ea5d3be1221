"""The first webs of some of a sweep's cells, which the warnings before launch look at."""

import dataclasses
import itertools
import math
import random
from collections.abc import Iterator

import numpy as np

from foodsweep.cube.store.schema import Axis
from foodsweep.models.base import Model
from foodsweep.sweep.plan.cells import CellPlan, Plan
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.web import Web

_MOST_CELLS, _MOST_ATTEMPTS = 200, 10_000
_MOST_SPECIES = 1000  # a larger web takes seconds to draw and set up


def trial_webs(planned: CellPlan, replicates: np.ndarray) -> Iterator[tuple[Model, Web]]:
    """Each replicate's model and first web. The cell's streams then stand where its model would draw."""
    for number, drawn in zip(replicates.tolist(), planned.drawn(replicates), strict=True):
        pipeline = planned.pipeline_at(drawn)
        source = pipeline.web
        if (source.settings().get("richness") or 0) > _MOST_SPECIES:
            return
        if isinstance(source, WebGenerator) and source.max_attempts > _MOST_ATTEMPTS:
            source = dataclasses.replace(source, max_attempts=_MOST_ATTEMPTS)
        planned.streams.seek(number)
        yield pipeline.model, pipeline.model.draw_web(source, planned.streams.web)


def work_of(richness: int) -> float:
    """Work is counted in small webs and not in seconds, so that any machine gives one answer."""
    return 1 + (richness / 100) ** 2


def varied_lengths(plan: Plan) -> list[int]:
    """The axes' lengths, with 1 for those that change neither web nor model."""
    grid = plan.grid
    varied = grid.axes_of(grid.stages["web"], grid.stages["model"])
    return [len(values) if name in varied else 1 for name, values in grid.axes.items()]


def sampled_cells(plan: Plan) -> list[tuple[int, ...]]:
    """Corners first, since the extremes lie there, and then others in a fixed random order."""
    lengths, rng = varied_lengths(plan), random.Random(0)
    corners = list(itertools.islice(itertools.product(*(sorted({0, n - 1}) for n in lengths)), 4096))
    numbers = rng.sample(range(math.prod(lengths)), min(math.prod(lengths), _MOST_CELLS))
    others = [tuple(map(int, np.unravel_index(number, lengths))) for number in numbers]
    corners = rng.sample(corners, min(len(corners), _MOST_CELLS // 4))
    return list(dict.fromkeys([*corners, *others]))[:_MOST_CELLS]


def axis_label(axis: Axis, index: int) -> str:
    value = axis.labels[index]
    return f"{axis.name}={value:.12g}" if isinstance(value, float) else f"{axis.name}={value}"
