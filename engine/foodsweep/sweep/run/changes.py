"""Whether a job may go on in an existing store."""

import dataclasses
import datetime
import importlib.metadata
import platform
from typing import Any

from foodsweep import version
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


def provenance(done_before: int) -> dict[str, Any]:
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "foodsweep": version.__version__,
        "numerics": version.NUMERICS_VERSION,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": {name: importlib.metadata.version(name) for name in _PACKAGES},
        "done_before": done_before,
    }


def refuse_other_experiment(store: Store, job: PlannedSweep) -> None:
    """More replicates and more axis values are the only changes that keep one experiment."""
    differences = _keys_that_differ(store.records["experiment"], job)
    differences += _losses(store.schema, job.plan.schema)
    if differences:
        listed = "".join(f"\n  {line}" for line in differences[:30])
        raise InputError(
            f"{store.storage.location} holds another experiment and was left as it is. Differences:{listed}\n"
            "Choose a new store with --out, or go on with the stored one with 'foodsweep resume'."
        )


def with_stored_variables(job: PlannedSweep, store: Store) -> PlannedSweep:
    """The job, less the variables that its metric sets gained after the store was made."""
    schema = job.plan.schema
    declared = {variable.name: variable for variable in schema.variables}
    kept = tuple(declared[name] for name in store.schema.columns if name in declared)
    plan = dataclasses.replace(job.plan, schema=Schema(schema.axes, schema.replicates, kept))
    return dataclasses.replace(job, plan=plan)


def numerics_notice(store: Store) -> str:
    """Empty if this release computes the numbers that the store's last run did."""
    last = store.records["provenance"][-1]
    if last["numerics"] == version.NUMERICS_VERSION:
        return ""
    return (
        f"{store.storage.location} is from foodsweep {last['foodsweep']} (numerics {last['numerics']}). "
        f"This release, {version.__version__} (numerics {version.NUMERICS_VERSION}), gives other numbers."
    )


def _keys_that_differ(stored: dict[str, Any], job: PlannedSweep) -> list[str]:
    wanted, lines = job.records["experiment"], []
    for key in stored.keys() & wanted.keys():
        if stored[key] == wanted[key]:
            continue
        if key.endswith(".code"):
            lines.append(f"{key}: your code has changed (or Python's version has)")
        elif key.startswith("web.path["):
            lines.append(f"{key.removesuffix('[]')}: the web has changed since it was stored")
        else:
            lines.append(f"{key}: {stored[key]} in the store, {wanted[key]} now")
    # New members of an axis bring new keys, and so may a later release; a known component's are checked.
    for key in wanted.keys() - stored.keys() - job.at_default:
        owner = key.rpartition(".")[0]
        if stored.get(owner, "") == wanted.get(owner) and not key.startswith("web.path["):
            lines.append(f"{key}: not set in the store, {wanted[key]} now")
    return sorted(lines)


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
