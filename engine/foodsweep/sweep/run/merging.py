"""Joining stores of one experiment. Nothing is computed, so no code that they name is run."""

import copy
import dataclasses
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foodsweep.cube.store.lock import Lock
from foodsweep.cube.store.regridding import Regridded, copy_replicates, gathered
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Axis, Schema, extra_shape
from foodsweep.cube.store.snapshot import damage_error
from foodsweep.cube.store.storage import LocalStorage, storage_at
from foodsweep.cube.store.stored_webs import load_web, save_webs
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.plan.planning import MAX_CELLS, MAX_REPLICATES
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.rechecking import first_difference, is_one_machine


def merge(locations: Sequence[str], out: str, say: Callable[[str], None]) -> Store:
    """A new store with every axis value and every finished replicate of these, which stay as they are."""
    sources, storage = [Store.open(location) for location in locations], storage_at(out)
    if len(sources) < 2:
        raise InputError(
            "Name at least two stores to merge, as in: foodsweep merge a.zarr b.zarr --out c.zarr"
        )
    if Store.find(storage):
        raise InputError(f"There is already a store at {storage.location}. Give --out a new folder.")
    for source in sources:
        if isinstance(storage, LocalStorage) and Path(os.path.realpath(storage.root)).is_relative_to(
            os.path.realpath(source.storage.location)
        ):
            raise InputError(
                f"{out} is inside the store {source.storage.location}. Give --out another folder."
            )
    for one, other in itertools.combinations(sources, 2):
        _refuse_other_science(one, other)
    schema = _joint_schema([source.schema for source in sources])
    merged = Store(storage, schema, sources[0].sweep_name, _joint_records(sources, schema))
    webs = [load_web(s.storage, web["digest"], web["label"]) for s in sources for web in s.records["webs"]]
    _refuse_other_values(sources, merged)
    try:
        with Lock(storage, say) as lock:
            if Store.find(storage):
                raise InputError(f"Another run has just made a store at {out}. Give --out a new folder.")
            merged.make_room(None)
            merged.stage()  # which marks the folder as one that a second try may use
            save_webs(storage, webs)
            damage = copy_replicates(sources, merged, lock.confirm)
            for source in sources:
                if damage or not source.has_chunks_of(Store.open(source.storage.location)):
                    raise IncompleteRunError("One of the stores changed during the merge. Merge them again.")
            merged.commit()
    except OSError as error:
        raise IncompleteRunError(
            f"Cannot write to {storage.location}: {error.strerror or error}. Make room or restore access, "
            "and merge them again."
        ) from None
    return merged


def _refuse_other_science(one: Store, other: Store) -> None:
    sides = f"in {one.storage.location}", f"in {other.storage.location}"
    first, second = one.records["experiment"], other.records["experiment"]
    lines = changes.changed_keys(first, second, sides)
    lines += changes.new_keys(first, second, sides) + changes.new_keys(second, first, sides[::-1])
    pairs = {
        "grid": [f"the axes {list(store.schema.dims[:-1])}" for store in (one, other)],
        "numerics": [store.records["provenance"][-1]["numerics"] for store in (one, other)],
    }
    lines += [f"{key}: {a} {sides[0]}, {b} {sides[1]}" for key, (a, b) in pairs.items() if a != b]
    if unshared := sorted(one.schema.columns.keys() ^ other.schema.columns.keys()):
        lines.append(f"variables: only one has {unshared}; 'foodsweep resume' adds metric sets")
    if lines:
        listed = "".join(f"\n  {line}" for line in lines[:30])
        raise InputError(
            f"The stores hold different experiments, and nothing was written. Differences:{listed}\n"
            "Stores can be merged if they differ only in the values of their axes, replicates and progress."
        )


def _refuse_other_values(sources: list[Store], merged: Store) -> None:
    """Replicates that two stores share must agree. This reads all of them, and so finds damage too."""
    schema, exact = merged.schema, is_one_machine(merged.records["provenance"])
    regridded = [Regridded(source, schema) for source in sources]
    for _, parts in gathered(regridded, schema):
        for source in regridded:
            if source.damage:
                raise damage_error(source.store, source.damage[0])
        measured = zip(sources, (part.measured() for part in parts), strict=True)
        for (one, mine), (other, theirs) in itertools.combinations(measured, 2):
            shared = (
                mine.chosen(np.isin(mine.numbers, theirs.numbers)),
                theirs.chosen(np.isin(theirs.numbers, mine.numbers)),
            )
            if difference := first_difference(*shared, schema, list(schema.columns), exact):
                raise InputError(
                    f"{one.storage.location} and {other.storage.location} conflict, and nothing was written: "
                    f"{difference}. Something that the results depend on changed between their runs."
                )


def _joint_schema(schemas: list[Schema]) -> Schema:
    axes = tuple(map(_joint_axis, zip(*(schema.axes for schema in schemas), strict=True)))
    # The `species` dimension is as long as the largest web.
    variables = tuple(
        max((v for schema in schemas for v in schema.variables if v.name == name), key=extra_shape)
        for name in schemas[0].columns
    )
    schema = Schema(axes, max(schema.replicates for schema in schemas), variables)
    if schema.total > MAX_REPLICATES or schema.total // schema.replicates > MAX_CELLS:
        raise InputError(
            f"The joint grid has {schema.total // schema.replicates:,} cells of {schema.replicates:,} "
            f"replicates. The limits are {MAX_CELLS:,} cells and {MAX_REPLICATES:,} replicates in all. "
            "Merge fewer stores."
        )
    return schema


def _joint_axis(axes: tuple[Axis, ...]) -> Axis:
    """Numbers stay in ascending order if they are so in every store. Otherwise new values come last."""
    labels = list(dict.fromkeys(label for axis in axes for label in axis.labels))
    if not any(isinstance(label, str) for label in labels) and all(
        list(a.labels) == sorted(a.labels) for a in axes
    ):
        labels.sort()
    return dataclasses.replace(axes[0], labels=tuple(labels))


def _joint_records(sources: list[Store], schema: Schema) -> dict[str, Any]:
    records: dict[str, Any] = {}
    for source in sources:
        for name, record in source.records.items():
            known = records.setdefault(name, copy.deepcopy(record))
            if isinstance(record, list):
                known += [item for item in record if item not in known]
            elif name == "experiment":
                known |= record
            elif not known:
                records[name] = record
    config, runs = records["config"], records["provenance"]
    config["replicates"] = schema.replicates
    for position, axis in enumerate(schema.axes):
        if axis.name in config["grid"]:
            _join_axis_in_config(config, axis, position, sources)
    last = sources[0].records["provenance"][-1]
    runs.sort(key=lambda run: run["started"])
    runs.append(
        changes.provenance(done_before=0, cluster_needs_trust=last.get("cluster_needs_trust", False))
        | {"numerics": last["numerics"], "merged": [source.storage.location for source in sources]}
    )
    return records


def _join_axis_in_config(config: dict[str, Any], axis: Axis, position: int, sources: list[Store]) -> None:
    """Give the config the axis' values in the form that their own stores' configs have them."""
    name, configs = axis.name, [source.records["config"] for source in sources]
    written = [own["grid"].get(name, []) for own in configs]
    if name == "path":  # patterns; the webs themselves are in the records
        config["grid"][name] = list(dict.fromkeys(itertools.chain(*written)))
        return
    # Settings that stand beside an axis of components must not reach the members from other stores.
    is_unshared = any(own.get(name) != config.get(name) for own in configs)
    by_label: dict[Any, Any] = {}
    for source, own, values in zip(sources, configs, written, strict=True):
        labels = source.schema.axes[position].labels
        if isinstance(values, dict) and tuple(values) == labels:
            values = list(values.values())
        for label, value in zip(labels, values if isinstance(values, list) else [values], strict=True):
            if is_unshared:
                keys = source.records["experiment"]
                beside = {key: item for key, item in own[name].items() if f"{name}[{label}].{key}" in keys}
                value = beside | (value if isinstance(value, dict) else {"name": value})
            by_label.setdefault(label, value)
    joint = {label: by_label[label] for label in axis.labels}
    is_named = isinstance(written[0], dict) and tuple(written[0]) == sources[0].schema.axes[position].labels
    config["grid"][name] = joint if is_named else list(joint.values())
    if is_unshared:
        config[name] = {}
