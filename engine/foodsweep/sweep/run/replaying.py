"""One replicate of a store, computed again with everything that the cube does not keep."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core.components import Parameter
from foodsweep.core.text import printable
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import REPLICATE, Axis, Schema
from foodsweep.errors import InputError, NoWebError, unknown
from foodsweep.sweep.blas import one_blas_thread
from foodsweep.sweep.config.values import as_number
from foodsweep.sweep.plan.planning import PlannedSweep
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.datasets import OneReplicate
from foodsweep.sweep.run.launch import Location
from foodsweep.sweep.run.rechecking import difference_here
from foodsweep.sweep.run.stored_sweeps import stored_sweep


def replay(location: Location, labels: Mapping[str, Any], allow_code: bool) -> OneReplicate:
    store = Store.open(location)
    *cell, replicate = _position(store.whole, labels)
    planned = checked_sweep(store, allow_code)
    pipeline, streams = planned.plan.prepare_as_stored(cell, replicate)
    number = planned.plan.stream_number(replicate)
    try:
        with one_blas_thread():
            community = pipeline.community(streams, number, record=True)
            community = pipeline.randomized(community, streams, number)
            measured = pipeline.measure(community, streams)
    except NoWebError as error:
        raise InputError(f"This replicate has no web ({error}). Choose another.") from None
    measured = measured | planned.plan.sampled_values(cell, replicate)
    place = store.whole.describe(int(np.ravel_multi_index((*cell, replicate), store.whole.shape)))
    return OneReplicate(community, planned.plan.schema, measured, place)


def checked_sweep(store: Store, allow_code: bool) -> PlannedSweep:
    """The store's sweep, unless its code has changed. It says so if the sweep gives other results today."""
    planned = stored_sweep(store, allow_code=allow_code)
    changes.refuse_other_experiment(store, planned)
    if notice := changes.numerics_notice(store):
        print(notice, file=sys.stderr)
    elif not changes.is_mixed(store) and (difference := difference_here(store, planned.plan)):
        text = f"{store.storage.location} holds other results than are computed here: {difference}."
        print(printable(f"Warning: {text} What follows may not be what the cube rests on."), file=sys.stderr)
    return planned


def _position(schema: Schema, labels: Mapping[str, Any]) -> list[int]:
    for name in labels.keys() - set(schema.dims):
        raise unknown("axis", name, schema.dims)
    declared = Parameter(REPLICATE, (int,), 0, minimum=0, maximum=schema.replicates - 1)
    return [
        *(_index(axis, labels) for axis in schema.axes),
        declared.checked(as_number(labels.get(REPLICATE, 0))),
    ]


def _index(axis: Axis, labels: Mapping[str, Any]) -> int:
    if axis.name not in labels:
        if len(axis.labels) > 1:
            raise InputError(f"Choose a value of {axis.name}: {', '.join(map(str, axis.labels[:100]))}.")
        return 0
    wanted = labels[axis.name]
    wanted = wanted.item() if hasattr(wanted, "item") else wanted
    number = as_number(wanted)
    for index, label in enumerate(axis.labels):
        if isinstance(label, str | bool):
            if str(label) == str(wanted) or (isinstance(label, bool) and str(label).lower() == wanted):
                return index
        elif isinstance(number, int | float) and math.isclose(label, number, rel_tol=1e-11):
            return index
    raise unknown(f"value of {axis.name}", wanted, axis.labels)
