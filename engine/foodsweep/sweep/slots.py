"""From a config's keys to the grid: which component stands where, and what each axis varies."""

from typing import Any

from foodsweep.core import catalog
from foodsweep.core.components import Parameter
from foodsweep.cube.store.schema import REPLICATE, Axis
from foodsweep.errors import InputError, unknown
from foodsweep.models.community import MatrixView
from foodsweep.sweep.axes import as_number, axis_labels, axis_values
from foodsweep.sweep.choices import Choice, Finder
from foodsweep.sweep.plan import PIPELINE_SLOTS, Grid, Slot

_SWEEPABLE_GROUPS = {"web": "web generator", "model": "model", "null_model": "null model"}


def section(config: dict[str, Any], key: str) -> dict[str, Any]:
    node = config.get(key) or {}
    if not isinstance(node, dict):
        raise InputError(f"{key} must hold keys and values, not {node!r}.")
    return {str(name): value for name, value in node.items()}


def build_grid(config: dict[str, Any], finder: Finder) -> tuple[Grid, dict[str, Axis]]:
    """The grid, and the cube's axis for each of its axes."""
    written = _flattened(section(config, "grid"))
    slots = {group: _chosen_slot(group, config, written, finder) for group in _SWEEPABLE_GROUPS}
    slots["solver"] = Slot(
        "solver", [finder.choice("solver", {"name": "default", **section(config, "solver")})]
    )
    slots["matrix"] = Slot("matrix", [Choice("matrix", MatrixView, section(config, "matrix"))])
    slots |= _metric_slots(config, finder)
    for slot in slots.values():
        _check_settings(slot, slots)

    grid, axes = Grid({}, slots), {}
    for key, values in written.items():
        if key in _SWEEPABLE_GROUPS:
            values = [choice.label for choice in slots[key].choices]
            name, description, units = key, _SWEEPABLE_GROUPS[key], "1"
        else:
            name, declared, values = _parameter_axis(key, axis_values(key, values), slots)
            description, units = declared.help, declared.units
        if name in axes:
            raise InputError(f"grid: the axis {name} is given twice. Keep one.")
        grid.axes[name], axes[name] = values, Axis(name, axis_labels(key, values), description, units)
    return grid, axes


def _flattened(grid: dict[str, Any]) -> dict[str, Any]:
    """`web: {x: […]}` is another way to write `web.x: […]`."""
    flat: dict[str, Any] = {}
    for key, value in grid.items():
        if key in PIPELINE_SLOTS and isinstance(value, dict) and not value.keys() & {"name", "_target_"}:
            flat |= {f"{key}.{name}": values for name, values in value.items()}
        else:
            flat[key] = value
    return flat


def _chosen_slot(group: str, config: dict[str, Any], grid: dict[str, Any], finder: Finder) -> Slot:
    if group not in grid:
        return Slot(group, [finder.choice(group, config.get(group))])
    choices = [finder.choice(group, node) for node in axis_values(group, grid[group])]
    for name, value in section(config, group).items():
        if name not in ("name", "_target_"):
            # A value goes to the members that have that parameter; where none has, the check names it.
            for choice in [c for c in choices if name in c.parameters] or choices:
                choice.settings.setdefault(name, value)
    return Slot(group, choices, choice_axis=group)


def _metric_slots(config: dict[str, Any], finder: Finder) -> dict[str, Slot]:
    listed = config.get("metrics") or []
    nodes: list[Any] = list(catalog.CORE_METRICS)
    for node in listed if isinstance(listed, list) else [listed]:
        nodes += catalog.DEFAULT_METRICS if node == "default" else [node]
    slots: dict[str, Slot] = {}
    for node in nodes:
        choice = finder.choice("metrics", node)
        earlier = slots[choice.label].choices[0] if choice.label in slots else None
        if choice.label in PIPELINE_SLOTS or (earlier and (earlier.target or choice.target)):
            raise InputError(
                f"metrics: the name {choice.label} is taken. List it once, or rename your class."
            )
        if earlier:
            earlier.settings |= choice.settings
        else:
            slots[choice.label] = Slot(choice.label, [choice])
    options = section(config, "metric_options")
    for name in options:
        if name not in slots:
            raise InputError(f"metric_options: {unknown('metric set among those in metrics', name, slots)}")
        slots[name].choices[0].settings |= section(options, name)
    return slots


def _check_settings(slot: Slot, slots: dict[str, Slot]) -> None:
    for choice in slot.choices:
        for name, value in choice.settings.items():
            if name not in choice.parameters:
                owners = [other.name for other in slots.values() if _declared(other, name)]
                hint = f" It belongs to {owners[0]}: write {owners[0]}.{name}." if owners else ""
                known = unknown(f"parameter of {slot.name} '{choice.label}':", name, choice.parameters)
                raise InputError(f"{known}{hint}")
            declared = choice.parameters[name]
            value = as_number(value) if declared.is_numeric else value
            if isinstance(value, list) and declared.is_numeric:
                raise InputError(
                    f"{slot.name}.{name} takes one value. For several, write grid.{name}: {value}."
                )
            if not (isinstance(value, str) and declared.is_numeric):
                value = _checked(declared, value, f"{slot.name}.")
            choice.settings[name] = value


def _declared(slot: Slot, name: str) -> Parameter | None:
    return next((choice.parameters[name] for choice in slot.choices if name in choice.parameters), None)


def _checked(declared: Parameter, value: Any, place: str) -> Any:
    try:
        return declared.checked(value)
    except InputError as error:
        raise InputError(f"{place}{error}" if str(error).startswith(declared.name) else str(error)) from None


def _parameter_axis(key: str, values: list[Any], slots: dict[str, Slot]) -> tuple[str, Parameter, list[Any]]:
    group, _, name = key.rpartition(".")
    owners = [slot for slot in slots.values() if _declared(slot, name)]
    chosen = [slot for slot in owners if group in ("", slot.name)]
    if not group and name in ("richness", "connectance") and _declared(slots["web"], name):
        chosen, owners = [slots["web"]], [slots["web"]]
    if len(chosen) > 1:
        forms = " or ".join(f"{slot.name}.{name}" for slot in chosen)
        raise InputError(f"grid.{name}: several components have this parameter. Write {forms}.")
    if not chosen:
        declared = _free_axis(key, slots)
        return key, declared, [_checked(declared, as_number(value), "grid.") for value in values]

    slot, axis = chosen[0], key if len(owners) > 1 else name
    slot.parameter_axes[name] = axis
    for choice in slot.choices:
        if name in choice.parameters:
            declared = choice.parameters[name]
            choice.settings.pop(name, None)
            values = [_checked(declared, as_number(v) if declared.is_numeric else v, "grid.") for v in values]
    return axis, declared, values


def _free_axis(name: str, slots: dict[str, Slot]) -> Parameter:
    """An axis that is no parameter must feed an expression; otherwise it is a typing error."""
    if name in ("seed", "replicates", REPLICATE):
        raise InputError(f"grid.{name}: this cannot be an axis. Set 'replicates' for more random draws.")
    if not any(name in slot.expression_names() for slot in slots.values()):
        known = [n for slot in slots.values() for choice in slot.choices for n in choice.parameters]
        raise unknown("axis", name, dict.fromkeys([*_SWEEPABLE_GROUPS, *known]))
    return Parameter(name, (float,), None, name.replace("_", " "))
