"""From a request to a checked plan, and to the records that a store keeps of it."""

import dataclasses
import json
import math
import re
from collections.abc import Callable
from typing import Any

from foodsweep.core import catalog
from foodsweep.core.components import Parameter
from foodsweep.cube.store.schema import Schema
from foodsweep.errors import InputError, unknown
from foodsweep.models.base import Model
from foodsweep.sweep import user_code
from foodsweep.sweep.config.request import Request
from foodsweep.sweep.config.values import as_number
from foodsweep.sweep.plan import additions
from foodsweep.sweep.plan.building import (
    MAX_CELLS,
    ComponentFinder,
    build_grid,
    section,
)
from foodsweep.sweep.plan.cells import Plan
from foodsweep.sweep.plan.change_checks import change_notes
from foodsweep.sweep.plan.checks import CellChecks
from foodsweep.sweep.plan.drawn_warnings import (
    drawn_warnings,
    drawn_warnings_by_child,
    has_consumers_to_check,
)
from foodsweep.sweep.plan.given_webs import Loader, bind_webs, web_digests, web_records
from foodsweep.sweep.plan.grid import OPTIONAL_STAGES, PIPELINE_STAGES, Choice, Grid, Stage, cells_along
from foodsweep.sweep.plan.idle import idle_notes
from foodsweep.sweep.plan.precision import ROUND_ENDS, Target, targets_of

MAX_REPLICATES = 10**10  # over all cells

SETTINGS = {
    "replicates": Parameter("replicates", (int,), 100, "runs in each cell of the grid", minimum=1),
    "seed": Parameter("seed", (int,), 0, "root of every random stream", minimum=0),
    "paired": Parameter("paired", (bool,), True, "cells with equal web parameters see the same webs"),
}
# Every key of a config, with its meaning for editors and the manual.
KEYS = {
    "web": "where webs come from: a generator, or `file` for your own",
    "model": "the dynamic or static model that gives each web its community matrix",
    "solver": "how a dynamic model is integrated, and when a species is extinct",
    **additions.MEANINGS,
    "matrix": "which species the community matrix covers, and how its rows are scaled",
    "null_model": "how the matrix is randomized before it is measured",
    "assembly": "`sequential` lets the species arrive one by one, and not all at once",
    "landscape": "the patches in which the web lives, and dispersal between them",
    "metrics": "the metric sets to measure",
    "metric_options": "parameters by metric set, as in `{loop_sums: {ratio_power: 2}}`",
    "grid": "the axes, each a list, a range or named scenarios",
    "sample": "parameters that are drawn for each replicate, each from a distribution or a list",
    "sampling": "how the sample fills its space",
    "precision": "the half-width of the 95% interval at which a cell stops, by variable or share",
    "cluster": "where the sweep is computed",
    **{name: setting.help for name, setting in SETTINGS.items()},
}


@dataclasses.dataclass
class PlannedSweep:
    """A sweep that is ready to run."""

    name: str
    plan: Plan
    cluster: Any  # a Cluster, whose package builds on this one
    records: dict[str, Any]
    at_default: set[str]  # the keys of the record `experiment` with the value that their absence means
    notes: list[str]  # on what has no effect
    targets: tuple[Target, ...]  # of `precision`

    def warnings(self, computes_here: bool, meanwhile: Callable[[], object] = lambda: None) -> list[str]:
        """All that is said before launch. Unless this process computes replicates, it draws no web itself.

        It calls `meanwhile` once, while another process draws them.
        """
        if computes_here or not has_consumers_to_check(self.plan):
            meanwhile()
            return [*self.notes, *drawn_warnings(self.plan)]
        pickled = user_code.pickled(self.plan, self.plan.users_classes())
        return [*self.notes, *drawn_warnings_by_child(pickled, meanwhile)]


def plan_sweep(request: Request, allow_code: bool = True, load: Loader | None = None) -> PlannedSweep:
    """Check everything that can be checked before launch. Nothing is written."""
    config = request.config
    finder = ComponentFinder(request.folder, request.objects, allow_code)
    grid, axes = build_grid(config, finder)
    _keep_stored_defaults(grid, request.stored_experiment)
    _take_web_defaults_of_model(grid, request.stored_experiment)
    _check_keys(config, grid)
    settings = {name: p.checked(as_number(config.get(name, p.default))) for name, p in SETTINGS.items()}
    cluster = _cluster(config, finder)
    _check_size(grid, settings["replicates"])
    written_grid = {name: list(values) for name, values in grid.axes.items()}
    bind_webs(grid, axes, load or (lambda source, _: request.objects.webs or source.load()), request.folder)

    tables = additions.bind_tables(grid, request.folder, request.stored_tables)
    additions.bind_series(grid)

    checks = CellChecks(grid)
    most_patches = checks.most_patches()
    additions.bind_patches(grid, most_patches)
    variables = checks.variables()
    notes = [*request.notes, *checks.caveats, *_sampling_notes(config, grid, settings["replicates"])]
    if listed := checks.exhaustive_count():
        if config.get("replicates", listed) != listed:
            notes.append(f"replicates has no effect: the null model lists its {listed:,} matrices.")
        settings["replicates"] = listed
    _check_size(grid, settings["replicates"])
    grid.sample = grid.sample.reaching(settings["replicates"])
    schema = Schema(tuple(axes[name] for name in grid.axes), settings["replicates"], variables)

    targets = targets_of(section(config, "precision"), variables)
    if targets and (listed or grid.sample.group_size > 1):
        raise InputError(
            "precision needs independent replicates, which neither saltelli nor an exhaustive null model "
            "gives. Remove one of the two."
        )
    if targets and schema.replicates <= ROUND_ENDS[0]:
        notes.append(
            f"precision has no effect: a cell takes at least {ROUND_ENDS[0]} replicates. Allow more."
        )

    experiment, at_default = _experiment(grid)
    experiment |= additions.table_digests(tables)
    records: dict[str, Any] = {
        "config": {
            **_resolved(grid, written_grid, config),
            **settings,
            **({"precision": {target.name: target.half_width for target in targets}} if targets else {}),
            "cluster": section(config, "cluster"),
        },
        "experiment": {"seed": settings["seed"], "paired": settings["paired"], **experiment},
        "components": _components(grid),
        "webs": web_records(grid),
        **({"tables": tables} if tables else {}),
        "code_folder": str(request.folder) if any(key.endswith(".code") for key in experiment) else "",
    }
    if grid.scenario_axes:  # a later scenario may choose a component that the spelt-out defaults do not suit
        records["written"] = {
            s.name: config.get(s.name) for s in _recorded(grid) if s.name in PIPELINE_STAGES
        }
    try:
        records = json.loads(json.dumps(records))
    except TypeError as error:
        raise InputError(f"A parameter's default must be a number, text or truth value: {error}.") from None
    seed, paired = settings["seed"], settings["paired"]
    plan = Plan(grid, schema, seed, paired, largest_web=checks.largest_web, most_patches=most_patches)
    notes += [] if request.is_simulation else change_notes(plan)
    return PlannedSweep(
        request.name, plan, cluster, records, at_default, notes + idle_notes(plan, request.is_stored), targets
    )


def _keep_stored_defaults(grid: Grid, experiment: dict[str, Any]) -> None:
    """Where a default was corrected, a store goes on with the value that it was made with."""
    for stage in grid.stages.values():
        for choice in stage.choices:
            prefix = f"{stage.name}[{choice.label}]" if stage.choice_axes else stage.place
            if grid.scenario_axes or experiment.get(prefix) != choice.label:
                continue  # scenarios are younger than every corrected default
            for name, declared in choice.parameters.items():
                if declared.released_default is not None and name not in {
                    *stage.parameter_axes,
                    *stage.sampled,
                }:
                    choice.settings.setdefault(
                        name, experiment.get(f"{prefix}.{name}", declared.first_default)
                    )


def _take_web_defaults_of_model(grid: Grid, experiment: dict[str, Any]) -> None:
    """Models along an axis share their webs, so a model's own defaults hold only where all agree."""
    web = grid.stages["web"]
    models: list[Any] = [choice.kind for choice in grid.stages["model"].choices]
    for name, expression in models[0]._web_defaults.items():
        is_varied = name in {*web.parameter_axes, *web.sampled}
        if is_varied or any(model._web_defaults.get(name) != expression for model in models):
            continue
        stored = [value for key, value in experiment.items() if re.fullmatch(rf"web(\[.*\])?\.{name}", key)]
        for choice in web.choices:
            # A store that was made with the generator's own default keeps it.
            if name in choice.parameters and choice.parameters[name].default not in stored:
                choice.settings.setdefault(name, expression)


def _check_keys(config: dict[str, Any], grid: Grid) -> None:
    for key in config.keys() - KEYS.keys():
        for stage in grid.stages.values():
            if any(key in choice.parameters for choice in stage.choices):
                axis = f"{stage.name}.{key}" if stage.addition else key
                raise InputError(
                    f"'{key}' cannot stand alone. Write {stage.place}.{key}, or grid.{axis} for an axis."
                )
        raise unknown("config key", key, KEYS)


def _sampling_notes(config: dict[str, Any], grid: Grid, replicates: int) -> list[str]:
    size = grid.sample.group_size
    if "sampling" in config and not grid.sample.factors:
        return ["sampling has no effect: no parameter is listed under sample."]
    if left := replicates % size:
        return [
            f"Saltelli's replicates come in groups of {size}, so sensitivity cannot use the last {left}. "
            f"replicates={replicates - left + size} completes their group."
        ]
    return []


def _check_size(grid: Grid, replicates: int) -> None:
    cells = math.prod(map(len, grid.axes.values()))
    if cells > MAX_CELLS or cells * replicates > MAX_REPLICATES:
        raise InputError(
            f"The grid has {cells:,} cells of {replicates:,} replicates. The limits are {MAX_CELLS:,} cells "
            f"and {MAX_REPLICATES:,} replicates in all. Split it into several sweeps."
        )


def _cluster(config: dict[str, Any], finder: ComponentFinder) -> Any:
    choice = finder.choice("cluster", {"name": "local", **section(config, "cluster")})
    for name in choice.settings.keys() - choice.parameters.keys():
        raise unknown(f"parameter of cluster '{choice.label}':", name, choice.parameters)
    assert choice.kind is not None
    try:
        settings = choice.settings.items()
        return choice.kind(**{n: as_number(v) if choice.parameters[n].is_numeric else v for n, v in settings})
    except InputError as error:
        raise InputError(f"cluster '{choice.label}': {error}") from None


def _recorded(grid: Grid) -> list[Stage]:
    return [stage for stage in grid.stages.values() if not stage.is_unused]


def _fixed_values(stage: Stage, choice: Choice) -> dict[str, Any]:
    varied = {*stage.parameter_axes, *stage.sampled}
    fixed = {name: value for name, value in choice.values().items() if name not in varied}
    return fixed | ({"path": choice.settings["path"]} if "path" in choice.settings else {})


def _resolved(grid: Grid, written_grid: dict[str, list[Any]], written: dict[str, Any]) -> dict[str, Any]:
    """A config that gives the same sweep, with every default spelt out."""
    config: dict[str, Any] = {"metrics": [], "metric_options": {}, "grid": written_grid}
    for axis in {
        *grid.scenario_axes,
        *(axis for stage in grid.stages.values() for axis in stage.choice_axes),
    }:
        written_grid[axis] = written["grid"][axis]
    for stage in _recorded(grid):
        choice = stage.choices[0]
        # Along an axis it stays as written, since the members' defaults may differ, and more may join.
        if stage.name in PIPELINE_STAGES:
            identity = {} if stage.name in ("solver", "matrix") else choice.identity()
            spelt_out = {**identity, **_fixed_values(stage, choice)}
            config[stage.name] = section(written, stage.name) if stage.choice_axes else spelt_out
        elif stage.addition:
            identity = choice.identity() if stage.addition == "forcing" else {}
            given = {name: value for name, value in _fixed_values(stage, choice).items() if value is not None}
            waits = {"time": "settled"} if choice.fields.get("_once_settled") else {}
            config.setdefault(stage.addition, {})[stage.name] = identity | waits | given
        else:
            config["metrics"].append(choice.identity() if choice.target else choice.label)
            config["metric_options"] |= (
                {stage.name: values} if (values := _fixed_values(stage, choice)) else {}
            )
    if any(stage.choice_axes for stage in grid.metric_stages()):
        config |= {"metrics": written["metrics"], "metric_options": section(written, "metric_options")}
    config |= {s.addition: written.get(s.addition) for s in grid.added_stages() if s.choice_axes}
    if grid.sample.factors:
        config |= {"sample": _written_sample(grid), "sampling": grid.sample.design}
    return config


def _written_sample(grid: Grid) -> dict[str, Any]:
    keys = {
        factor: f"{s.name}.{name}"
        for s in grid.stages.values()
        for name, factor in s.sampled.items()
        if factor != name
    }
    return {keys.get(name, name): factor.written for name, factor in grid.sample.factors.items()}


def _experiment(grid: Grid) -> tuple[dict[str, Any], set[str]]:
    """All that decides the numbers, other than the axes' values and the replicates, as flat keys."""
    experiment: dict[str, Any] = {"metrics": sorted(stage.name for stage in grid.metric_stages())}
    at_default = set()
    if grid.sample.factors:
        # In a list, since the factors' order decides their draws.
        experiment |= {"sample": list(_written_sample(grid).items()), "sampling": grid.sample.design}
    for place, entries in additions.recorded_entries(grid):
        experiment[place] = [stage.name for stage, _ in entries]  # in the order in which they act
        for stage, choice in entries:
            experiment[prefix := f"{place}.{stage.name}"] = choice.label
            for name, value in _fixed_values(stage, choice).items():
                experiment[f"{prefix}.{name}"] = value
                at_default |= (
                    {f"{prefix}.{name}"} if value == choice.parameters[name].first_default else set()
                )
    for stage in (stage for stage in _recorded(grid) if not stage.addition):
        # Every scenario is recorded for every stage, since one that joins later may touch another stage.
        axes = [axis for axis in grid.axes if axis in (*stage.choice_axes, *grid.scenario_axes)]
        for cell in cells_along(grid, set(axes)):
            choice, labels = grid.choice(stage, cell), grid.labels(cell)
            prefix = f"{stage.name}[{', '.join(labels[axis] for axis in axes)}]" if axes else stage.place
            experiment[prefix] = choice.label
            at_default |= {prefix} if stage.name in OPTIONAL_STAGES and choice.kind is None else set()
            for name, value in _fixed_values(stage, choice).items():
                # A web is known by its content, wherever it lies.
                if not (name == "path" and grid.webs and stage.name != "landscape"):
                    experiment[f"{prefix}.{name}"] = value
                elif grid.scenario_axes:
                    experiment[f"{prefix}.{name}"] = "its own" if choice.own_webs else "the sweep's"
                if value == choice.parameters[name].first_default:
                    at_default.add(f"{prefix}.{name}")
            if choice.target and choice.kind:
                experiment[f"{prefix}.code"] = user_code.fingerprint(choice.kind, choice.fields)
    return experiment | web_digests(grid), at_default


def _components(grid: Grid) -> list[dict[str, str]]:
    """What a methods section would cite. A generator is left out where every model brings its own web."""
    models: list[Any] = [choice.kind for choice in grid.stages["model"].choices]
    uses_web = bool(grid.webs) or any(model.draw_web is Model.draw_web for model in models)
    return [
        {
            "group": "metrics" if stage.is_metric else stage.addition or stage.name,
            **({"label": stage.name} if stage.addition else {}),
            "name": choice.label,
            "summary": catalog.summary(choice.kind),
            "citation": _citation(grid, stage, choice),
        }
        for stage in grid.stages.values()
        for choice in {choice.label: choice for choice in stage.choices}.values()
        if choice.kind and (uses_web or stage.name != "web")
    ]


def _citation(grid: Grid, stage: Stage, choice: Choice) -> str:
    """The component's source, then those of the choices that the sweep uses, one a line."""
    assert choice.kind is not None
    lines = choice.kind.citation.splitlines()
    for name, declared in choice.parameters.items():
        axis = stage.parameter_axes.get(name)
        used = (
            grid.axes[axis]
            if axis
            else [c.values().get(name) for c in stage.choices if c.kind is choice.kind]
        )
        used = list(grid.sample.factors[stage.sampled[name]].options) if name in stage.sampled else used
        lines += [citation for value, citation in declared.citations.items() if value in used]
    return "\n".join(dict.fromkeys(lines))
