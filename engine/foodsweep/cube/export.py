"""Writing a cube as CSV, Parquet or netCDF, one block at a time."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core.files import DeferringFile, check_target, replacing
from foodsweep.core.variables import OUTCOME, SPECIES
from foodsweep.cube.query.filters import Where
from foodsweep.cube.query.rows import SPECIES_INDEX, Rows
from foodsweep.cube.query.selection import SPECIES_COUNT, Selection
from foodsweep.cube.query.species import species_names
from foodsweep.cube.query.terms import Names, dims_of, flags_of, listed, term
from foodsweep.errors import InputError, unknown
from foodsweep.tables import write_csv

FORMATS = {".csv": "csv", ".parquet": "parquet", ".nc": "netcdf", ".nc4": "netcdf"}


class Exported(NamedTuple):
    pending: int
    left_out: list[str]  # variables that were not asked for and do not fit the table
    without_species: int = 0  # replicates that have no web, and so no row in a table by species


def export(
    cube: xr.Dataset,
    path: str | os.PathLike[str],
    variables: Names = None,
    where: Where = None,
    file_format: str | None = None,
) -> Exported:
    """Write the file whole or not at all. Unless the format is given, the name's ending decides."""
    target = check_target(path, () if file_format else FORMATS)
    file_format = file_format or FORMATS[target.suffix.lower()]
    if file_format not in FORMATS.values():
        raise unknown("format", file_format, dict.fromkeys(FORMATS.values()))
    with replacing(target) as draft:
        if file_format == "netcdf":
            return _write_netcdf(cube, draft, variables, where)
        if file_format == "parquet":
            return _write_parquet(cube, draft, variables, where)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            return stream_csv(cube, stream, variables, where)


def stream_csv(cube: xr.Dataset, stream: TextIO, variables: Names = None, where: Where = None) -> Exported:
    rows = Rows(cube, variables, where)
    for index, frame in enumerate(_frames(rows)):
        write_csv(frame, stream, header=index == 0)
    return Exported(rows.pending, rows.left_out, rows.without_species)


def _frames(rows: Rows) -> Iterator[pd.DataFrame]:
    """Counts are read as floats so that they can be NaN; in a file they are integers again."""
    counts = {array.name: "Int64" for array in rows.arrays if array.encoding.get("dtype") == np.int32}
    return (frame.astype(counts) for frame in rows)


def _write_parquet(cube: xr.Dataset, path: Path, variables: Names, where: Where) -> Exported:
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows = Rows(cube, variables, where)
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in _frames(rows))
    first = next(tables)
    described = {name: term(cube, name).attrs for name in first.column_names if name != SPECIES_INDEX}
    fields = [field.with_metadata(_as_strings(described.get(field.name, {}))) for field in first.schema]
    schema = pa.schema(fields, metadata=_as_strings(cube.attrs))
    with path.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        writer.write_table(first.cast(schema))
        for table in tables:
            writer.write_table(table.cast(schema))
    return Exported(rows.pending, rows.left_out, rows.without_species)


def _as_strings(attributes: dict) -> dict[str, str]:
    return {name: str(value) for name, value in attributes.items() if not name.startswith("flag_")}


def _write_netcdf(cube: xr.Dataset, path: Path, variables: Names, where: Where) -> Exported:
    import h5netcdf

    selection = Selection(cube, where)
    if selection.conditions:
        raise InputError(
            f"A netCDF file is a full grid, so it can be filtered by axes but not by "
            f"{selection.conditions[0].array.name}. Export to .csv or .parquet for that."
        )
    names = dict.fromkeys([OUTCOME.name, *(listed(variables) or map(str, cube.data_vars))])
    arrays = [term(cube, name) for name in names if name not in cube.dims]
    extra = selection.extra_dims(arrays)
    dims = [*selection.dims, *extra]
    coordinates = {dim: _coordinate(selection, dim) for dim in dims if dim in cube.coords}
    labels = {}
    if SPECIES.name in dims:
        # A grid cannot do without padding, so it gets what tells the padding from the species.
        arrays += [cube[SPECIES_COUNT]] if SPECIES_COUNT in cube and SPECIES_COUNT not in names else []
        if (named := species_names(cube)) is not None:
            labels[named.name] = selection.read(named, {})
    path.write_bytes(xr.Dataset(labels, coordinates, cube.attrs).to_netcdf(engine="h5netcdf"))
    width = max(math.prod(selection.size(dim) for dim in dims_of(a) if dim in extra) for a in arrays)
    pending = 0
    with DeferringFile(path) as stream, h5netcdf.File(stream, "r+") as file:
        file.dimensions.update({dim: selection.size(dim) for dim in dims if dim not in coordinates})
        for block in selection.blocks(width):
            stream.check()
            pending += int((~block.finished).sum())
            for array in arrays:
                missing = np.int8(0) if flags_of(array) else np.float64(np.nan)
                values = block.read(array).where(block.finished, missing).transpose(*selection.dims, ...)
                if array.name not in file.variables:
                    fill = None if flags_of(array) else missing
                    options = {"fillvalue": fill, "chunks": values.shape, "compression": "gzip"}
                    stored = file.create_variable(array.name, values.dims, missing.dtype, **options)
                    stored.attrs.update(array.attrs)
                    if "flag_values" in array.attrs:
                        stored.attrs["flag_values"] = np.array(array.attrs["flag_values"], missing.dtype)
                file[array.name][tuple(block.spans.values())] = values.values
    return Exported(pending, [])


def _coordinate(selection: Selection, dim: str) -> xr.Variable:
    labels = selection.labels(dim)
    labels = labels if labels.dtype.kind in "iufb" else labels.astype(object)
    return xr.Variable(dim, labels, selection.cube[dim].attrs)
