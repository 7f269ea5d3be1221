"""Joining stores of one experiment. Nothing is computed, so no code that they name is run."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from foodsweep.core.variables import ORIGINAL
from foodsweep.cube.store.blocks import Block, Replicates
from foodsweep.cube.store.joining import joined_blocks
from foodsweep.cube.store.lock import Lock, is_abandoned
from foodsweep.cube.store.regridding import Regridded, filled, write_blocks
from foodsweep.cube.store.root import PRIVATE, ROOT, Store, no_store, read_root
from foodsweep.cube.store.schema import Schema
from foodsweep.cube.store.snapshot import damage_error
from foodsweep.cube.store.status import read_status
from foodsweep.cube.store.storage import LocalStorage, Storage, in_threads, storage_at
from foodsweep.cube.store.stored_webs import load_web, save_webs
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.plan.grid import PIPELINE_STAGES
from foodsweep.sweep.plan.precision import targets_of
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.joint_records import joint_records, joint_schema
from foodsweep.sweep.run.parts import in_order, missing_among, some_of
from foodsweep.sweep.run.rechecking import first_difference, is_one_machine
from foodsweep.sweep.run.rounds import RoundWriter
from foodsweep.sweep.run.scenarios import scenario_differences


def merge(
    locations: Sequence[str],
    out: str,
    say: Callable[[str], None],
    into: bool = False,
    allow_missing: bool = False,
) -> Store:
    """A store with every axis value and every finished replicate of these, which stay as they are.

    With `into`, a store that is at `out` counts as one of them, and is replaced in one step.
    """
    storage = storage_at(out)
    current = Store.find(storage)
    if current and not (into or _is_unfinished_merge(current, locations)):
        raise InputError(f"There is already a store at {storage.location}. Give --out a new folder.")
    sources = _Sources(locations, current, allow_missing)
    sources.refuse_as_target(storage)
    schema, generation = sources.schema(), current.generation + 1 if current else 0
    records = joint_records(sources.distinct, sources.parts, schema)
    merged = Store(storage, schema, sources.distinct[0].sweep_name, records, generation)
    webs = [load_web(s.storage, w["digest"], w["label"]) for s in sources.distinct for w in s.records["webs"]]
    for text in _hidden_differences(sources.distinct):
        say(f"Warning: {text}")
    was_there = bool(storage.names()) or (isinstance(storage, LocalStorage) and storage.root.exists())
    try:
        with Lock(storage, say) as lock:
            if Store.find(storage) != current:
                raise InputError(f"Another run has just written to {out}. Give --out a new folder.")
            merged.make_room(current)
            merged.stage()  # which marks the folder as one that a second try may use
            try:
                save_webs(storage, webs)
                write_blocks(sources.blocks(merged), storage, lock.confirm)
                sources.refuse_if_changed()
            except (InputError, IncompleteRunError):
                merged.discard(current)
                raise
            merged.commit(current)
            if targets := targets_of(records["config"].get("precision", {}), schema.variables):
                RoundWriter(merged, lock.confirm, targets).plan_round()  # which skips what is not needed
    except (InputError, IncompleteRunError):
        for folder in (PRIVATE,) if was_there else (PRIVATE, ""):
            storage.remove_if_empty(folder)
        raise
    except OSError as error:
        raise IncompleteRunError(
            f"Cannot write to {storage.location}: {error.strerror or error}. Make room or restore access, "
            "and merge them again."
        ) from None
    if missing := missing_among(sources.parts):
        say(f"Warning: these parts are missing: {some_of(missing)}.")
    if sources.unfinished:
        say(f"Warning: these parts are not finished: {some_of(sources.unfinished)}.")
    return merged


class _Sources:
    """The stores to merge. They are checked against each other, and their values as they are read."""

    def __init__(self, locations: Sequence[str], current: Store | None, allow_missing: bool) -> None:
        self._roots: list[tuple[Store, int]] = []
        self._shared: dict[tuple[str, str], object] = {}
        stores = list(map(self._open, locations, in_threads(_root_at, locations)))
        self.parts = in_order([store for store in stores if store.part], _differences, allow_missing)
        self._others = [store for store in (current, *stores) if store and not store.part]
        self.distinct = [*self._others, *self.parts[:1]]
        self.unfinished: list[str] = []
        if current and current.part:
            raise InputError(f"{current.storage.location} holds part {current.part}. Choose another --out.")
        if len(self._others) < 2 and not self.parts:
            raise InputError(
                "Name at least two stores to merge, as in: foodsweep merge a.zarr b.zarr --out c.zarr"
            )
        for one, other in itertools.combinations(self.distinct, 2):
            if lines := _differences(one, other):
                listed = "".join(f"\n  {line}" for line in lines[:30])
                raise InputError(
                    f"The stores hold different experiments, and nothing was written. Differences:{listed}\n"
                    "Stores can be merged if they differ only in the values of their axes, replicates and "
                    "progress."
                )

    def refuse_as_target(self, storage: Storage) -> None:
        target = Path(os.path.realpath(storage.root)) if isinstance(storage, LocalStorage) else None
        for source, _ in self._roots:
            if target and target.is_relative_to(os.path.realpath(source.storage.location)):
                raise InputError(
                    f"{storage.location} is inside the store {source.storage.location}. "
                    "Give --out another folder."
                )

    def schema(self) -> Schema:
        wholes = [store.whole for store in self.distinct]
        if not self.parts:
            return joint_schema(wholes)
        whole = self.parts[0].whole
        joint = joint_schema([whole, *wholes])
        if (joint.shape, joint.width) != (whole.shape, whole.width):
            raise InputError(
                "The other stores reach beyond the grid of the parts, and nothing was written. Merge the "
                "parts first, and then their store with the others."
            )
        return whole

    def blocks(self, merged: Store) -> Iterator[Block]:
        schema, exact = merged.schema, is_one_machine(merged.records["provenance"])
        others = [Regridded(store, schema) for store in self._others]
        indices = {index for other in others for index in other.blocks()}
        blocks = (Block(merged, index) for index in sorted(indices))
        has_gaps = False
        for block in joined_blocks(self.parts, merged, self._refuse_damage) if self.parts else blocks:
            if block.index in indices:
                held = [other.in_block(block.index) for other in others]
                for other in others:
                    for finding in other.damage:
                        self._refuse_damage(other.store, finding)
                held += [block.finished()] if self.parts else []
                _refuse_other_values(self.distinct, held, schema, exact)
                block = filled(Block(merged, block.index), held, schema)
            has_gaps |= not block.outcomes.all()
            yield block
        for part in self.parts if has_gaps else ():
            if (status := read_status(part)).done < status.total:
                self.unfinished.append(f"{part.part} in {part.storage.location}")

    def refuse_if_changed(self) -> None:
        """A source may go on running, but its chunks must keep their meaning."""
        for source, root in self._roots:
            if hash(source.storage.read(ROOT)) != root:
                now = Store.find(source.storage)
                if now is None or not source.has_chunks_of(now):
                    raise IncompleteRunError(
                        f"{source.storage.location} was grown or replaced during the merge, and nothing was "
                        "written. Merge the stores again."
                    )

    def _refuse_damage(self, source: Store, finding: str) -> NoReturn:
        self.refuse_if_changed()
        raise damage_error(source, finding)

    def _open(self, location: str, root: bytes) -> Store:
        store = Store.from_root(storage_at(location), root)
        if store.part:  # thousands of them share one copy of each record that they have in common
            records = {name: self._shared.setdefault((name, repr(r)), r) for name, r in store.records.items()}
            store.records.update(records)
        self._roots.append((store, hash(root)))
        return store


def _root_at(location: str) -> bytes:
    if (root := read_root(storage := storage_at(location))) is None:
        raise no_store(storage)
    return root


def _is_unfinished_merge(store: Store, locations: Sequence[str]) -> bool:
    """Whether a merge of the same stores was stopped after it had made this one."""
    merged = store.records["provenance"][-1].get("merged", ())
    is_same = {storage_at(location).location for location in locations} <= set(merged)
    return is_same and (store.is_being_committed() or is_abandoned(store.storage))


def _differences(one: Store, other: Store) -> list[str]:
    sides = f"in {one.storage.location}", f"in {other.storage.location}"
    first, second = one.records["experiment"], other.records["experiment"]
    lines = changes.changed_keys(first, second, sides)
    lines += changes.new_keys(first, second, sides) + changes.new_keys(second, first, sides[::-1])
    pairs = {
        "grid": [f"the axes {list(store.whole.dims[:-1])}" for store in (one, other)],
        "numerics": [store.records["provenance"][-1]["numerics"] for store in (one, other)],
    }
    lines += [f"{key}: {a} {sides[0]}, {b} {sides[1]}" for key, (a, b) in pairs.items() if a != b]
    unshared = one.schema.columns.keys() ^ other.schema.columns.keys()
    # A store without a null model has no variables of the original matrix, and would leave them empty.
    if not all(any(name.startswith(ORIGINAL) for name in store.schema.columns) for store in (one, other)):
        unshared = {name for name in unshared if not name.startswith(ORIGINAL)}
    if unshared:
        remedy = "adds metric sets" if first["metrics"] != second["metrics"] else "can grow it instead"
        lines.append(f"variables: only one has {sorted(unshared)}; 'foodsweep resume' {remedy}")
    return lines or scenario_differences(one, other)


def _hidden_differences(stores: list[Store]) -> Iterator[str]:
    """Each member of an axis of components keeps the settings that stood beside it in its own store."""
    for axis in stores[0].whole.axes:
        sections = [store.records["config"].get(axis.name) or {} for store in stores]
        for name in (
            sorted(set().union(*sections) - {"name", "_target_"}) if axis.name in PIPELINE_STAGES else ()
        ):
            values = dict.fromkeys(str(section.get(name, "its default")) for section in sections)
            if len(values) > 1:
                yield (
                    f"the stores also differ in {axis.name}.{name} ({', '.join(values)}). Each {axis.name} "
                    "keeps its own value, so differences along that axis include the effect of this one."
                )


def _refuse_other_values(stores: list[Store], held: list[Replicates], schema: Schema, exact: bool) -> None:
    """Replicates that two stores share must agree."""
    measured = zip(stores, map(Replicates.measured, held), strict=True)
    for (one, mine), (other, theirs) in itertools.combinations(measured, 2):
        shared = (
            mine.chosen(np.isin(mine.numbers, theirs.numbers)),
            theirs.chosen(np.isin(theirs.numbers, mine.numbers)),
        )
        if difference := first_difference(*shared, schema, list(schema.columns), exact):
            second = "the parts" if other.part else other.storage.location
            raise InputError(
                f"{one.storage.location} and {second} conflict, and nothing was written: "
                f"{difference}. Something that the results depend on changed between their runs."
            )
