"""From a config to the grid: which component stands where, what each axis varies, and the given webs."""

import dataclasses
import glob
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from foodsweep.core import catalog
from foodsweep.core.components import Component, Parameter, parameters_of
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import REPLICATE, Axis
from foodsweep.cube.store.stored_webs import digest_of, load_web
from foodsweep.errors import InputError, unknown
from foodsweep.metrics.base import Metric
from foodsweep.models.base import Model
from foodsweep.models.community import MatrixView
from foodsweep.nulls.permutations import NullModel
from foodsweep.sweep import user_code
from foodsweep.sweep.config.request import PythonObjects
from foodsweep.sweep.config.values import as_number, axis_labels, axis_values
from foodsweep.sweep.plan.grid import PIPELINE_STAGES, Choice, Grid, KeptWeb, Stage, cells_along, reading_of
from foodsweep.webs.source import GivenWebs, WebSource
from foodsweep.webs.web import Web

_SWEEPABLE_GROUPS = {"web": "web generator", "model": "model", "null_model": "null model"}
_BASES: dict[str, type] = {"web": WebSource, "model": Model, "null_model": NullModel, "metrics": Metric}
Loader = Callable[[GivenWebs], list[Web]]


@dataclasses.dataclass
class ComponentFinder:
    """Finds the class that a node of the config names."""

    folder: Path
    objects: PythonObjects
    allow_code: bool

    def choice(self, group: str, node: Any) -> Choice:
        if isinstance(node, str) or node is None:
            node = {"name": node or "none"}
        if not isinstance(node, dict) or not node.keys() & {"name", "_target_"}:
            raise InputError(f"{group} must be a name, or keys with a name or a _target_, not {node!r}.")
        settings = dict(node)
        target = str(settings.pop("_target_")) if "_target_" in node else None
        name = catalog.name_of(target, group) if target else str(settings.pop("name"))
        if target and name is None:
            kind = self._users_class(group, target)
            if "name" not in parameters_of(kind):
                settings.pop("name", None)
            return Choice(kind.__name__, kind, settings, target, self.objects.fields.get(target, {}))
        assert name is not None
        if target:
            settings.pop("name", None)
        return Choice(name, *catalog.built_in(group, name, settings))

    def _users_class(self, group: str, target: str) -> type[Component]:
        if group not in _BASES:
            raise InputError(f"{group} cannot be a class of your own ({target}). Remove its _target_.")
        if not self.allow_code:
            raise InputError(
                f"This store names code that is not part of foodsweep: {target}. If you trust it, "
                "add --allow-code (in Python, allow_code=True)."
            )
        kind = self.objects.classes.get(target) or user_code.import_target(target, self.folder)
        if not (isinstance(kind, type) and issubclass(kind, _BASES[group]) and issubclass(kind, Component)):
            bases = {
                "web": "WebGenerator",
                "model": "DynamicModel, StaticModel or EquationModel",
            }.get(group, _BASES[group].__name__)
            raise InputError(f"{target} cannot serve in '{group}'. Make it a subclass of foodsweep.{bases}.")
        return kind


def section(config: dict[str, Any], key: str) -> dict[str, Any]:
    node = config.get(key) or {}
    if not isinstance(node, dict):
        raise InputError(f"{key} must hold keys and values, not {node!r}.")
    return {str(name): value for name, value in node.items()}


def build_grid(config: dict[str, Any], finder: ComponentFinder) -> tuple[Grid, dict[str, Axis]]:
    """The grid, and the cube's axis for each of its axes."""
    written = _flattened(section(config, "grid"))
    stages = {group: _chosen_stage(group, config, written, finder) for group in _SWEEPABLE_GROUPS}
    stages["solver"] = Stage(
        "solver", [finder.choice("solver", {"name": "default", **section(config, "solver")})]
    )
    stages["matrix"] = Stage("matrix", [Choice("matrix", MatrixView, section(config, "matrix"))])
    stages |= _metric_stages(config, finder)
    for stage in stages.values():
        _check_settings(stage, stages)

    grid, axes = Grid({}, stages), {}
    for key, values in written.items():
        if key in _SWEEPABLE_GROUPS:
            values = [choice.label for choice in stages[key].choices]
            name, description, units = key, _SWEEPABLE_GROUPS[key], "1"
        else:
            name, declared, values = _parameter_axis(key, axis_values(key, values), stages)
            description, units = declared.help, declared.units
        if name in axes:
            raise InputError(f"grid: the axis {name} is given twice. Keep one.")
        grid.axes[name], axes[name] = values, Axis(name, axis_labels(key, values), description, units)
    return grid, axes


def _flattened(grid: dict[str, Any]) -> dict[str, Any]:
    """`web: {x: […]}` is another way to write `web.x: […]`."""
    flat: dict[str, Any] = {}
    for key, value in grid.items():
        if key in PIPELINE_STAGES and isinstance(value, dict) and not value.keys() & {"name", "_target_"}:
            flat |= {f"{key}.{name}": values for name, values in value.items()}
        else:
            flat[key] = value
    return flat


def _chosen_stage(group: str, config: dict[str, Any], grid: dict[str, Any], finder: ComponentFinder) -> Stage:
    if group not in grid:
        return Stage(group, [finder.choice(group, config.get(group))])
    choices = [finder.choice(group, node) for node in axis_values(group, grid[group])]
    for name, value in section(config, group).items():
        if name not in ("name", "_target_"):
            # A value goes to the members that have that parameter; where none has, the check names it.
            for choice in [c for c in choices if name in c.parameters] or choices:
                choice.settings.setdefault(name, value)
    return Stage(group, choices, choice_axis=group)


def _metric_stages(config: dict[str, Any], finder: ComponentFinder) -> dict[str, Stage]:
    listed = config.get("metrics") or []
    stages: dict[str, Stage] = {}
    for node in catalog.metric_sets(listed if isinstance(listed, list) else [listed]):
        choice = finder.choice("metrics", node)
        earlier = stages[choice.label].choices[0] if choice.label in stages else None
        if choice.label in PIPELINE_STAGES or (earlier and (earlier.target or choice.target)):
            raise InputError(
                f"metrics: the name {choice.label} is taken. List it once, or rename your class."
            )
        if earlier:
            earlier.settings |= choice.settings
        else:
            stages[choice.label] = Stage(choice.label, [choice])
    options = section(config, "metric_options")
    for name in options:
        if name not in stages:
            raise InputError(f"metric_options: {unknown('metric set among those in metrics', name, stages)}")
        stages[name].choices[0].settings |= section(options, name)
    return stages


def _check_settings(stage: Stage, stages: dict[str, Stage]) -> None:
    for choice in stage.choices:
        for name, value in choice.settings.items():
            if name not in choice.parameters:
                owners = [other.name for other in stages.values() if _declared(other, name)]
                hint = f" It belongs to {owners[0]}: write {owners[0]}.{name}." if owners else ""
                known = unknown(f"parameter of {stage.name} '{choice.label}':", name, choice.parameters)
                raise InputError(f"{known}{hint}")
            declared = choice.parameters[name]
            value = as_number(value) if declared.is_numeric else value
            if isinstance(value, list) and declared.is_numeric:
                raise InputError(
                    f"{stage.name}.{name} takes one value. For several, write grid.{name}: {value}."
                )
            if not (isinstance(value, str) and declared.is_numeric):
                value = _checked(declared, value, f"{stage.name}.")
            choice.settings[name] = value


def _declared(stage: Stage, name: str) -> Parameter | None:
    return next((choice.parameters[name] for choice in stage.choices if name in choice.parameters), None)


def _checked(declared: Parameter, value: Any, place: str) -> Any:
    try:
        return declared.checked(value)
    except InputError as error:
        raise InputError(f"{place}{error}" if str(error).startswith(declared.name) else str(error)) from None


def _parameter_axis(
    key: str, values: list[Any], stages: dict[str, Stage]
) -> tuple[str, Parameter, list[Any]]:
    group, _, name = key.rpartition(".")
    owners = [stage for stage in stages.values() if _declared(stage, name)]
    chosen = [stage for stage in owners if group in ("", stage.name)]
    if not group and name in ("richness", "connectance") and _declared(stages["web"], name):
        chosen, owners = [stages["web"]], [stages["web"]]
    if len(chosen) > 1:
        forms = " or ".join(f"{stage.name}.{name}" for stage in chosen)
        raise InputError(f"grid.{name}: several components have this parameter. Write {forms}.")
    if not chosen:
        declared = _free_axis(key, stages)
        return key, declared, [_checked(declared, as_number(value), "grid.") for value in values]

    stage, axis = chosen[0], key if len(owners) > 1 else name
    stage.parameter_axes[name] = axis
    for choice in stage.choices:
        if name in choice.parameters:
            declared = choice.parameters[name]
            choice.settings.pop(name, None)
            values = [_checked(declared, as_number(v) if declared.is_numeric else v, "grid.") for v in values]
    return axis, declared, values


def _free_axis(name: str, stages: dict[str, Stage]) -> Parameter:
    """An axis that is no parameter must feed an expression; otherwise it is a typing error."""
    if name in ("seed", "replicates", REPLICATE):
        raise InputError(f"grid.{name}: this cannot be an axis. Set 'replicates' for more random draws.")
    if not any(name in stage.expression_names() for stage in stages.values()):
        known = [n for stage in stages.values() for choice in stage.choices for n in choice.parameters]
        raise unknown("axis", name, dict.fromkeys([*_SWEEPABLE_GROUPS, *known]))
    return Parameter(name, (float,), None, name.replace("_", " "))


def bind_webs(grid: Grid, axes: dict[str, Axis], load: Loader, folder: Path) -> None:
    """Load the webs for every way of reading them. Several webs become the axis `path`, by their labels."""
    stage = grid.stages["web"]
    given = [choice for choice in stage.choices if choice.kind and issubclass(choice.kind, GivenWebs)]
    if not given:
        return
    if len(given) > 1 or "path" not in given[0].parameters:
        raise InputError("A sweep takes one source of given webs, and it must have the parameter 'path'.")
    choice = given[0]
    assert choice.kind is not None
    written = tuple(grid.axes["path"]) if "path" in stage.parameter_axes else choice.values()["path"]
    path = _located(written, folder)

    readings: dict[str, list[Web]] = {}
    for cell in cells_along(grid, grid.axes_of(stage) - {"path"}):
        if grid.choice(stage, cell) is choice:
            source: Any = choice.kind(**{**choice.fields, **grid.values(stage, cell), "path": path})
            if reading_of(source) not in readings:
                readings[reading_of(source)] = load(source)

    is_pattern = not isinstance(path, str) or "*" in path or "?" in path
    has_axis = is_pattern or any(len(webs) > 1 for webs in readings.values())
    if has_axis:
        labels, *others = ([web.label for web in webs] for webs in readings.values())
        if any(other != labels for other in others):
            raise InputError(
                "The grid's reading options give different sets of webs. Run them as separate sweeps."
            )
        if "path" not in grid.axes:
            grid.axes = {"path": [], **grid.axes}
        grid.axes["path"], stage.parameter_axes["path"] = list(labels), "path"
        axes["path"] = Axis("path", axis_labels("path", labels), "food web")
    for reading, webs in readings.items():
        for web in webs:
            grid.webs[reading, web.label if has_axis else ""] = KeptWeb(web, digest_of(web))


def stored_webs_loader(store: Store) -> Loader:
    def load(source: GivenWebs) -> list[Web]:
        kept = [entry for entry in store.records["webs"] if entry["reading"] == reading_of(source)]
        return [load_web(store.storage, entry["digest"], entry["label"]) for entry in kept] or source.load()

    return load


def web_records(grid: Grid) -> list[dict[str, str]]:
    return [
        {"reading": reading, "label": kept.web.label, "digest": kept.digest}
        for (reading, _), kept in grid.webs.items()
    ]


def _located(path: Any, folder: Path) -> Any:
    """A relative path that matches nothing in the working folder is looked for beside the sweep."""
    if not isinstance(path, str):
        return tuple(_located(str(item), folder) for item in path) if isinstance(path, tuple) else path
    beside = os.path.join(folder, path)
    is_here = not path or os.path.exists(path) or glob.glob(path)
    return beside if not is_here and (os.path.exists(beside) or glob.glob(beside)) else path
