"""The names of the species of a cube's empirical webs."""

import json

import numpy as np
import xarray as xr

from foodsweep.core.variables import SPECIES
from foodsweep.cube.query.terms import label_text, record
from foodsweep.cube.store.storage import storage_at

# These lie along `species` in order of size, so they belong to no species.
RANKED = ("eigenvalue_real", "eigenvalue_imag")


def species_names(cube: xr.Dataset) -> xr.DataArray | None:
    """Each species' name along the axes that choose the web; empty text where it has none.

    None if no web has names. They are read from the store that the cube was opened from.
    """
    kept, source = record(cube, "webs", []), cube.encoding.get("source")
    if not kept or not source or SPECIES.name not in cube.dims:
        return None
    from foodsweep.cube.store.stored_webs import load_web  # brings numba, which other queries do without

    readings = [json.loads(entry["reading"]) for entry in kept]
    options = [name for name in cube.coords if any(name in reading for reading in readings)]
    names = xr.DataArray("").astype(object)
    # A reading lists the options that are off their defaults, so a fuller one overrides a shorter one.
    for entry, reading in sorted(zip(kept, readings, strict=True), key=lambda pair: len(pair[1])):
        known = load_web(storage_at(source), entry["digest"], entry["label"]).names or ()
        own = [known[index] if index < len(known) else "" for index in cube[SPECIES.name].values]
        wanted = {"path": entry["label"], "web": "file"} | {n: reading[n] for n in options if n in reading}
        here = xr.DataArray(True)
        for axis in wanted.keys() & cube.coords.keys():
            here = here & _is(cube[axis], wanted[axis])
        names = xr.where(here, xr.DataArray(np.array(own, object), dims=SPECIES.name), names)
    # May's matrices take only their size from a web.
    model = cube.coords.get("model", xr.DataArray(record(cube, "config", {}).get("model", {}).get("name")))
    names = names.where(~_is(model, "may"), "")
    return names.transpose(..., SPECIES.name).rename("species_name") if (names != "").any() else None


def _is(labels: xr.DataArray, value: object) -> xr.DataArray:
    found = [label_text(label).lower() == label_text(value).lower() for label in labels.values.ravel()]
    return xr.DataArray(np.reshape(found, labels.shape), dims=labels.dims)
