"""Settings and axes that have no effect. The components say which, through `idle_parameters`."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator

from foodsweep.sweep.config.values import names_in
from foodsweep.sweep.plan.cells import Plan
from foodsweep.sweep.plan.grid import Cell, Choice, Grid, Stage
from foodsweep.sweep.plan.sampling import Drawn

_MOST_CELLS = 2000


def idle_notes(plan: Plan, is_stored: bool) -> list[str]:
    """One line for each reason. A stored config spells out every default, so those do not count as set."""
    grid = plan.grid
    settings = {
        f"{_place(stage)}.{name}"
        for stage in grid.stages.values()
        for choice in stage.choices
        for name, value in choice.settings.items()
        if value != choice.parameters[name].default or not (is_stored or _is_spelt_out(stage, choice))
        if not (is_stored and value == choice.parameters[name].first_default)
    }
    settings |= {
        name
        for name, usual in (("web", "niche"), ("null_model", "none"))
        if not grid.stages[name].choice_axes and grid.stages[name].choices[0].label != usual
    }
    asked = {
        *settings,
        *(f"grid.{axis}" for axis in grid.axes),
        *(f"sample.{f}" for f in grid.sample.factors),
    }
    idle = _idle_throughout(plan, asked, _telling_cells(grid))
    notes = [f"{_subject(keys)} no effect: {reason}." for reason, keys in _by_reason(idle).items()]
    return notes + _notes_by_web(plan, asked - idle.keys()) + _identical_replicates(plan)


def idle_parameters(plan: Plan) -> set[str]:
    """The parameters, set or not, that have an effect in no cell, as `model.NAME`."""
    stages = plan.grid.stages.values()
    keys = {f"{_place(s)}.{name}" for s in stages for choice in s.choices for name in choice.parameters}
    return set(_idle_throughout(plan, keys, _telling_cells(plan.grid)))


def _notes_by_web(plan: Plan, asked: set[str]) -> list[str]:
    """A config does not show what each file holds, so the webs on which a parameter is lost are named."""
    webs: dict[tuple[str, str], list[str]] = {}
    asked = {key for key in asked if "cannibalism" not in key}  # no news that only some have cannibals
    for index, label in enumerate(plan.grid.axes.get("path", []) if plan.grid.webs else []):
        idle = _idle_throughout(plan, asked, _telling_cells(plan.grid, path=index))
        for reason, keys in _by_reason(idle).items():
            webs.setdefault((_subject(keys), reason), []).append(label)
    return [
        f"On {', '.join(labels[:5])}{f' and {len(labels) - 5} more' if len(labels) > 5 else ''}, "
        f"{subject.replace('The ', 'the ', 1)} no effect: {reason}."
        for (subject, reason), labels in webs.items()
    ]


def _identical_replicates(plan: Plan) -> list[str]:
    pipelines = map(plan.pipeline, _telling_cells(plan.grid))
    if (
        plan.schema.replicates == 1
        or plan.grid.sample.factors
        or not all(p.has_fixed_matrix and not p.null_model for p in pipelines)
    ):
        return []
    return [
        "replicates has no effect on the web or the matrix: neither is random here, so a cell's replicates "
        "are copies and no sample. Set replicates=1."
    ]


def _idle_throughout(plan: Plan, keys: set[str], cells: Iterable[Cell]) -> dict[str, str]:
    """Those of the keys that have an effect in none of the cells, each with a reason."""
    reasons = dict.fromkeys(sorted(keys), "")
    points = plan.grid.sample.extremes(16)
    for cell, drawn in itertools.islice(
        ((cell, drawn) for cell in cells for drawn in points), 2 * _MOST_CELLS
    ):
        if not reasons:
            break
        working, idle = _effects(plan, cell, drawn)
        reasons = {key: old or idle.get(key, "") for key, old in reasons.items() if key not in working}
    return {key: reason for key, reason in reasons.items() if reason}


def _effects(plan: Plan, cell: Cell, drawn: Drawn) -> tuple[set[str], dict[str, str]]:
    """The keys that have an effect in one cell, and the reasons of those that have none."""
    grid, declared = plan.grid, plan.pipeline(cell, drawn).idle_parameters()
    working: set[str] = set()
    idle: dict[str, str] = {}
    # An expression passes its own effect on to the names in it. The web's go last, as the others use them.
    for stage in sorted(grid.stages.values(), key=lambda stage: stage.name == "web"):
        choice, place = grid.choice(stage, cell), _place(stage)
        expressions = choice.expressions()
        for name in ("", *sorted(choice.parameters, key=lambda name: name not in expressions)):
            key = f"{place}.{name}" if name else stage.name
            keys = [key, f"grid.{stage.parameter_axes.get(name) if name else stage.name}"]
            keys += [f"sample.{stage.sampled[name]}"] if name in stage.sampled else []
            for used in names_in(expressions[name]) if name in expressions else ():
                keys += [
                    f"grid.{used}",
                    f"sample.{used}",
                    f"{place if used in choice.parameters else 'web'}.{used}",
                ]
            if key in declared and key not in working:
                idle |= dict.fromkeys(keys, declared[key])
            else:
                working.update(keys)
    return working, idle


def _telling_cells(grid: Grid, **fixed: int) -> Iterator[Cell]:
    """Cells enough to show every effect: a number switches others off at an end of its range, if at all."""
    indices: list[list[int]] = []
    for name, values in grid.axes.items():
        kept = list(range(len(values)))
        if all(isinstance(value, int | float) for value in values):
            kept.sort(key=values.__getitem__)
            kept = list(dict.fromkeys([kept[-1], kept[0], kept[len(kept) // 2]]))
        indices.append([fixed[name]] if name in fixed else kept)
    if math.prod(map(len, indices)) * len(grid.sample.extremes(16)) <= _MOST_CELLS:
        return itertools.product(*indices)
    rng = random.Random(0)
    return ([rng.choice(kept) for kept in indices] for _ in range(_MOST_CELLS))


def _is_spelt_out(stage: Stage, choice: Choice) -> bool:
    """A component given as an object has a setting for every parameter."""
    return choice.parameters.keys() <= {*choice.settings, *choice.fields, *stage.parameter_axes}


def _place(stage: Stage) -> str:
    return "metrics" if stage.is_metric else stage.name


def _by_reason(idle: dict[str, str]) -> dict[str, list[str]]:
    return {reason: [key for key in idle if idle[key] == reason] for reason in idle.values()}


def _subject(keys: list[str]) -> str:
    names = [f"the axis {key[5:]}" if key.startswith("grid.") else key for key in keys]
    text = f"{names[0]} has" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} have"
    return f"T{text[1:]}" if text.startswith("the ") else text
