"""Where consumers would starve even on unlimited food, judged by the coefficients of a few drawn webs."""

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np

from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.solver.coefficients import Coefficients
from foodsweep.sweep.plan.cells import CellPlan, Plan
from foodsweep.sweep.plan.trial_webs import axis_label, sampled_cells, trial_webs, varied_lengths, work_of

# Below this share lie the odd species that a feeding cycle gives a very high trophic level.
NOTABLE_SHARE = 0.1
_CONSUMERS_A_CELL, _FEWEST_WEBS, _MOST_WEBS = 300, 8, 60
_MOST_WORK, _MOST_SECONDS = 4000, 5.0  # the seconds bound slow recipes
_MOST_LINES = 12

Counts = dict[tuple[int, ...], tuple[int, int]]  # by cell: the consumers that starve, and all consumers


def starvation_warnings(plan: Plan) -> list[str]:
    """No warning, or one that names the cells."""
    return _described(plan, starving_counts(plan))


def starving_counts(plan: Plan) -> Counts:
    """The counts in all cells that differ in web or model or, in a large grid, in a sample of them."""
    counts: Counts = {}
    fewest = _MOST_WEBS // 2 if plan.grid.sample.factors else _FEWEST_WEBS
    work, deadline = 0.0, math.inf
    for cell in sampled_cells(plan):
        starving = consumers = 0
        for webs, (starves, richness) in enumerate(_drawn(plan, cell), 1):
            starving, consumers = starving + int(starves.sum()), consumers + len(starves)
            work += work_of(richness)
            deadline = min(deadline, time.process_time() + _MOST_SECONDS)  # the first web compiles
            is_enough = consumers >= _CONSUMERS_A_CELL and (webs >= fewest or richness > 300)
            if is_enough or time.process_time() > deadline:
                break
        if consumers:
            counts[cell] = starving, consumers
        if work > _MOST_WORK or time.process_time() > deadline:
            break
    return counts


def _drawn(plan: Plan, cell: tuple[int, ...]) -> Iterator[tuple[np.ndarray, int]]:
    """For the cell's first replicates: which of the consumers starve, and the web's richness."""
    planned = CellPlan(plan, cell)
    # What goes wrong here will go wrong in the run too, which reports it replicate by replicate.
    with contextlib.suppress(Exception, SystemExit):
        if not isinstance(plan.pipeline(cell).model, DynamicModel):
            return
        for model, web in trial_webs(planned, np.arange(_MOST_WEBS) * plan.grid.sample.group_size):
            assert isinstance(model, DynamicModel)
            equations = model.set_up(web, planned.streams.model)[0]
            if not isinstance(equations, Coefficients):
                return
            yield equations.greatest_growth()[~web.producers] < 0, web.richness


def _described(plan: Plan, counts: Counts) -> list[str]:
    grid, lengths = plan.grid, varied_lengths(plan)
    shown = [index for index, length in enumerate(lengths) if length > 1]
    if len(counts) > _MOST_LINES:
        # Starvation is mostly the model's doing, and pooling over the generator's axes steadies the shares.
        of_model = grid.axes_of(grid.stages["model"]) | {"path"}
        shown = [index for index in shown if list(grid.axes)[index] in of_model] or shown
    groups: dict[tuple[int, ...], list[float]] = {}
    for cell in sorted(counts):
        groups.setdefault(tuple(cell[index] for index in shown), []).append(counts[cell][0] / counts[cell][1])
    shares = {group: float(np.mean(values)) for group, values in groups.items()}
    notable = [group for group, share in shares.items() if share >= NOTABLE_SHARE]
    if not notable:
        return []
    worst = sorted(sorted(notable, key=shares.__getitem__, reverse=True)[:_MOST_LINES])
    lines, axes = [], [plan.schema.axes[index] for index in shown]
    for group in worst:
        where = ", ".join(map(axis_label, axes, group))
        lines.append(f"  {shares[group]:4.0%} of consumers {f'at {where}' if where else 'in every cell'}")
    if len(notable) > len(worst):
        lines.append(f"  and {NOTABLE_SHARE:.0%} or more at {len(notable) - len(worst)} further combinations")
    if len(counts) < math.prod(lengths):
        lines.append(f"  ({len(counts):,} of {math.prod(lengths):,} cells were checked)")
    return [
        "Some consumers would starve even on unlimited food, as their greatest possible gain is below their "
        "loss. They die in any web, so persistence there reflects the model's constants.\n"
        + "\n".join(lines)
        + "\n  Check that the rates suit these efficiencies and body masses; model=bioenergetic scales "
        "intake with metabolism."
    ]
