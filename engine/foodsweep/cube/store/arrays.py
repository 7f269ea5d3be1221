"""The zarr arrays that a schema stands for: one for each coordinate and each variable."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from foodsweep.core.variables import Variable
from foodsweep.cube.store.chunks import MISSING_COUNT, ItemType, is_shuffled, item_type, stored_type
from foodsweep.cube.store.schema import REPLICATE, Axis, Schema, extra_shape

if TYPE_CHECKING:
    import numpy as np

# Opening a cube loads every coordinate. Without one, `sel(replicate=3)` still works, by position.
_MOST_LABELED_REPLICATES = 1_000_000


def coordinates(schema: Schema) -> Iterator[tuple[str, Sequence[Any], dict[str, str]]]:
    extra = (Axis(dim.name, dim.labels, dim.description) for dim in schema.extra_dimensions.values())
    for axis in (*schema.axes, *extra):
        yield axis.name, axis.labels, {"long_name": axis.description, "units": axis.units}
    if schema.replicates <= _MOST_LABELED_REPLICATES:
        yield REPLICATE, range(schema.replicates), {"long_name": "replicate number", "units": "1"}


def coordinate_arrays(schema: Schema) -> Iterator[tuple[str, "np.ndarray"]]:
    import numpy as np

    for name, labels, _ in coordinates(schema):
        if isinstance(labels, range):
            yield name, np.arange(len(labels))
        else:
            yield name, np.array(labels, object if isinstance(labels[0], str) else None)


def type_of(labels: Sequence[Any]) -> ItemType:
    """That of a coordinate's array. The usual cases are told without NumPy."""
    if isinstance(labels, range):
        return item_type("int64")
    if isinstance(labels[0], str):
        return item_type("object")
    if (kinds := set(map(type, labels))) == {bool}:
        return item_type("bool")
    if kinds <= {int, float} and all(abs(label) < 2**63 for label in labels if type(label) is int):
        return item_type("float64" if float in kinds else "int64")
    import numpy as np

    return item_type(np.array(labels).dtype)


def array_documents(schema: Schema, generation: int) -> dict[str, dict[str, Any]]:
    arrays = {}
    for name, labels, attributes in coordinates(schema):
        arrays[name] = _document(
            type_of(labels), [len(labels)], [len(labels)], [name], attributes, generation
        )
    for variable in schema.variables:
        arrays[variable.name] = _document(
            stored_type(variable),
            schema.shape + extra_shape(variable),
            schema.chunks + extra_shape(variable),
            schema.dims + tuple(dim.name for dim in variable.dims),
            _attributes(variable),
            generation,
        )
    return arrays


def _document(
    dtype: ItemType,
    shape: Sequence[int],
    chunks: Sequence[int],
    dims: Sequence[str],
    attributes: dict[str, Any],
    generation: int,
) -> dict[str, Any]:
    is_text = dtype.name == "object"
    compression = {
        "typesize": dtype.itemsize,
        "cname": "lz4",
        "clevel": 5,
        "shuffle": "shuffle" if is_shuffled(dtype.name) else "noshuffle",
        "blocksize": 0,
    }
    codecs: list[dict[str, Any]] = [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": compression},
    ]
    if is_text:
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
    fills = {"object": "", "float64": "NaN", "bool": False, "int32": MISSING_COUNT}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {
            "name": "v2" if generation % 2 else "default",
            "configuration": {"separator": "."},
        },
        "fill_value": fills.get(dtype.name, 0),
        "codecs": [*codecs, {"name": "crc32c"}],
        "attributes": attributes,
        "dimension_names": list(dims),
    }


def layout_of(document: dict[str, Any]) -> list[Any]:
    """What of an array's document decides where its values lie."""
    keys = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "dimension_names")
    return [document[key] for key in keys] + [codec["name"] for codec in document["codecs"]]


def _attributes(variable: Variable) -> dict[str, Any]:
    is_count = stored_type(variable).name == "int32"
    return variable.attributes() | ({"_FillValue": MISSING_COUNT} if is_count else {})
