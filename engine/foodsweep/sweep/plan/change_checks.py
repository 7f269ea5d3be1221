"""Tries `modify`, `forcing` and `events` on the first webs of a sweep's cells, before launch."""

import itertools
import math
import random
from collections.abc import Iterator

from foodsweep.errors import InputError
from foodsweep.sweep.plan.cells import CellPlan, Plan
from foodsweep.sweep.plan.change_trials import Findings, check_changes
from foodsweep.sweep.plan.grid import Cell, Grid

# A small grid is tried on several webs, since a generated one may lack what a change names.
_MOST_CELLS, _TRIALS, _MOST_WEBS, _SAMPLE_POINTS = 300, 24, 8, 8


def change_notes(plan: Plan) -> list[str]:
    """The warnings. Raises InputError for the first cell that cannot be run."""
    grid = plan.grid
    models = [choice.kind for choice in grid.stages["model"].choices]
    takes_time = any(getattr(model, "depends_on_time", False) for model in models)
    is_changed = grid.added_stages() or not grid.stages["landscape"].is_unused
    if not (is_changed or takes_time or grid.stages.keys() & {"series", "weak_noise"}):
        return []
    cells, found = list(dict.fromkeys(_telling_cells(grid))), Findings([], {})
    for cell in cells:
        planned, points = CellPlan(plan, cell), grid.sample_in(cell).extremes(_SAMPLE_POINTS)
        webs = min(_TRIALS // len(cells), _MOST_WEBS)
        for replicate, drawn in zip(range(max(webs, len(points))), itertools.cycle(points)):
            try:
                found = found.joined(check_changes(planned.pipeline_at(drawn), planned.streams, replicate))
            except InputError as error:
                raise InputError(f"{error}{_place(grid, cell, drawn)}") from None
    return found.warnings()


def _telling_cells(grid: Grid) -> Iterator[Cell]:
    """All that differ in what a change meets; in a large grid each value once, then corners, then any."""
    varied = grid.axes_of(*(stage for stage in grid.stages.values() if not stage.is_metric))
    lengths = [len(values) if name in varied else 1 for name, values in grid.axes.items()]
    if math.prod(lengths) <= _MOST_CELLS:
        yield from itertools.product(*map(range, lengths))
        return
    rng = random.Random(0)
    for index in range(max(lengths)):
        yield tuple(index % length for length in lengths)
    for _ in range(_MOST_CELLS // 2):
        yield tuple(rng.choice([0, length - 1]) for length in lengths)
        yield tuple(rng.randrange(length) for length in lengths)


def _place(grid: Grid, cell: Cell, drawn: dict[str, object]) -> str:
    labels = ", ".join(f"{axis}={label}" for axis, label in grid.labels(cell).items())
    values = ", ".join(f"{n}={v:.4g}" if isinstance(v, float) else f"{n}={v}" for n, v in drawn.items())
    return f" (in the cell {labels})" * bool(labels) + f" The sample can draw {values}." * bool(values)
