"""Where trophic levels give body masses that no organism has, judged by the sweep's own first webs."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from foodsweep.core.components import is_built_in
from foodsweep.models.dynamic.sized import SizedModel
from foodsweep.sweep.plan.cells import CellPlan, Plan
from foodsweep.sweep.plan.trial_webs import axis_label, sampled_cells, trial_webs, varied_lengths, work_of

# In powers of ten of a producer's mass: a blue whale has about 1e20 times the mass of a bacterium.
HUGE = 20
# Such masses often arise in only a few webs of a thousand.
_MOST_WORK, _MOST_SECONDS = 5000, 5.0


class Heaviest(NamedTuple):
    """The heaviest species of one web."""

    log10_mass: float
    level: float
    cell: tuple[int, ...]
    mass_level: str


def mass_warnings(plan: Plan) -> list[str]:
    """No warning, or one that says how often such masses arise and where the greatest is."""
    cells = [cell for cell in sampled_cells(plan) if _follows_levels(plan, cell)]
    webs: list[Heaviest] = []
    deadline = time.process_time() + _MOST_SECONDS
    for cell in cells:
        webs += _heaviest_species(plan, cell, _MOST_WORK / len(cells), deadline)
    huge = [web for web in webs if web.log10_mass > HUGE]
    if not huge:
        return []
    worst, lengths = max(huge), varied_lengths(plan)
    places = zip(plan.schema.axes, worst.cell, lengths, strict=True)
    where = ", ".join(axis_label(axis, index) for axis, index, length in places if length > 1)
    remedy = "Lower model.mass_ratio."
    if worst.mass_level != "shortest":
        remedy = "Set model.mass_level=shortest, which feeding loops do not raise, or lower model.mass_ratio."
    return [
        f"Huge body masses arise in {len(huge):,} of the {len(webs):,} webs that were checked: up to "
        f"1e{worst.log10_mass:.0f} times a producer's, from a trophic level of {worst.level:.3g}"
        f"{f' at {where}' if where else ''}. Such species can hold so much biomass that a few webs carry a "
        f"mean, so prefer the median or the logarithm of biomasses. {remedy}"
    ]


def _follows_levels(plan: Plan, cell: tuple[int, ...]) -> bool:
    """Whether a built-in rule takes the cell's masses from trophic levels."""
    pipeline = plan.pipeline(cell)
    model = pipeline.model
    return (
        isinstance(model, SizedModel)
        and is_built_in(type(model).body_masses)
        and model.derives_masses(pipeline.web)
        and (model.mass_ratio > 1 or bool(plan.grid.sample.factors))
    )


def _heaviest_species(plan: Plan, cell: tuple[int, ...], work: float, deadline: float) -> Iterator[Heaviest]:
    is_fixed = plan.pipeline(cell).web.deterministic and not plan.grid.sample.factors
    replicates = np.arange(1 if is_fixed else min(plan.schema.replicates, math.ceil(work)))
    # What goes wrong here will go wrong in the run too, which reports it replicate by replicate.
    with contextlib.suppress(Exception, SystemExit):
        for model, web in trial_webs(CellPlan(plan, cell), replicates):
            assert isinstance(model, SizedModel)
            levels = model.mass_levels(web)
            if model.use_web_masses and web.masses is not None:
                levels = np.where(web.masses > 0, 1.0, levels)
            level = float(np.fmax.reduce(levels))
            yield Heaviest(math.log10(model.mass_ratio) * (level - 1), level, cell, model.mass_level)
            work -= work_of(web.richness)
            if work <= 0 or time.process_time() > deadline:
                return
