"""Whether a sweep may go on in an existing store."""

import dataclasses
import datetime
import importlib.metadata
import platform
import uuid
from typing import Any

from foodsweep import version
from foodsweep.core.variables import ORIGINAL
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Schema
from foodsweep.errors import InputError
from foodsweep.sweep.plan.planning import PlannedSweep

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "dask",
    "distributed",
    "xarray",
    "zarr",
    "hydra-core",
)


def provenance(done_before: int, cluster_needs_trust: bool) -> dict[str, Any]:
    """The record of one run. Its `workers` are added as their results arrive."""
    return {
        "id": uuid.uuid4().hex[:12],
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "foodsweep": version.__version__,
        "numerics": version.NUMERICS_VERSION,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": {name: importlib.metadata.version(name) for name in _PACKAGES},
        "done_before": done_before,
        "cluster_needs_trust": cluster_needs_trust,
        "workers": [],
    }


def refuse_other_experiment(store: Store, planned: PlannedSweep, may_change_code: bool = False) -> None:
    """More replicates, axis values and metric sets are the only changes that keep one experiment."""
    stored, wanted = store.records["experiment"], planned.records["experiment"]
    allowed = {key for key in stored if may_change_code and key.endswith(".code")}
    allowed |= {"metrics"} if set(stored["metrics"]) <= set(wanted["metrics"]) else set()
    sides = "in the store", "now"
    differences = changed_keys({key: stored[key] for key in stored.keys() - allowed}, wanted, sides)
    # A later release may bring new parameters, whose defaults give the stored behaviour.
    differences += new_keys(
        stored, {k: v for k, v in wanted.items() if k in stored or k not in planned.at_default}, sides
    )
    differences += _losses(store.schema, planned.plan.schema)
    if differences:
        listed = "".join(f"\n  {line}" for line in differences[:30])
        raise InputError(
            f"{store.storage.location} holds another experiment and was left as it is. Differences:{listed}\n"
            "Choose a new store with --out, replace this one with 'foodsweep run --overwrite', or go on with "
            "the stored experiment with 'foodsweep resume'."
        )


def added_metrics(store: Store, planned: PlannedSweep) -> tuple[str, ...]:
    stored = store.records["experiment"]["metrics"]
    return tuple(name for name in planned.records["experiment"]["metrics"] if name not in stored)


def with_stored_variables(planned: PlannedSweep, store: Store) -> PlannedSweep:
    """The sweep, less the variables that the store's metric sets gained after it was made."""
    schema, names = planned.plan.schema, list(store.schema.columns)
    declared = {variable.name: variable for variable in schema.variables}
    if added := added_metrics(store, planned):
        plan = planned.plan.with_metrics(added)
        new = {v.name for metric in plan.prepare(plan.cell(0))[0].metrics for v in metric.declared()}
        names = [name for name in declared if name in names or {name, name.removeprefix(ORIGINAL)} & new]
    for target in planned.targets:
        if target.variable not in names:
            raise InputError(f"precision: {store.storage.location} was made without {target.variable}.")
    kept = tuple(declared[name] for name in names if name in declared)
    plan = dataclasses.replace(planned.plan, schema=Schema(schema.axes, schema.replicates, kept))
    return dataclasses.replace(planned, plan=plan)


def numerics_notice(store: Store) -> str:
    """Empty if this release computes the numbers that the store's last run did."""
    last = store.records["provenance"][-1]
    if last["numerics"] == version.NUMERICS_VERSION:
        return ""
    return (
        f"{store.storage.location} is from foodsweep {last['foodsweep']} (numerics {last['numerics']}). "
        f"This release, {version.__version__} (numerics {version.NUMERICS_VERSION}), gives other numbers."
    )


def is_mixed(store: Store) -> bool:
    """Whether the store holds results that this release is known not to give."""
    runs = store.records["provenance"]
    return any(run["numerics"] != version.NUMERICS_VERSION or "accepted_difference" in run for run in runs)


def changed_keys(one: dict[str, Any], other: dict[str, Any], sides: tuple[str, str]) -> list[str]:
    """A line for each key that two records of an experiment share, with different values."""
    one, other, lines = {"sample": "none", **one}, {"sample": "none", **other}, []
    for key in sorted(key for key in one.keys() & other.keys() if one[key] != other[key]):
        if key.endswith(".code"):
            lines.append(f"{key}: your code has changed (or Python's version has)")
        elif key.startswith("web.path["):
            lines.append(f"{key.removesuffix('[]')}: the web has changed since it was stored")
        else:
            lines.append(f"{key}: {one[key]} {sides[0]}, {other[key]} {sides[1]}")
    return lines


def new_keys(one: dict[str, Any], other: dict[str, Any], sides: tuple[str, str]) -> list[str]:
    """A line for each key that only the other has, unless it comes with a new member of an axis."""
    return [
        f"{key}: not set {sides[0]}, {other[key]} {sides[1]}"
        for key in sorted(other.keys() - one.keys())
        if one.get(owner := key.rpartition(".")[0], "") == other.get(owner)
        and not key.startswith("web.path[")
    ]


def _losses(stored: Schema, wanted: Schema) -> list[str]:
    if stored.dims != wanted.dims:
        return [f"grid: the axes are {list(stored.dims[:-1])} in the store, {list(wanted.dims[:-1])} now"]
    lines = []
    for before, after in zip(stored.axes, wanted.axes, strict=True):
        if dropped := sorted(set(before.labels) - set(after.labels)):
            lines.append(f"grid.{before.name}: the store also has {dropped}; a grid can only grow")
    if wanted.replicates < stored.replicates:
        lines.append(
            f"replicates: {stored.replicates} in the store, {wanted.replicates} now; they can only grow"
        )
    if dropped := sorted(stored.columns.keys() - wanted.columns.keys()):
        lines.append(f"variables: the store also has {dropped}")
    return lines
