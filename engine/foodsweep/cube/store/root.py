"""A store's root document, which is the one point of commit, and the metadata that follows from it."""

import dataclasses
import json
import os
from typing import Any

import numpy as np

from foodsweep.core.variables import Variable
from foodsweep.cube.store import encoding
from foodsweep.cube.store.schema import REPLICATE, Axis, Schema, extra_shape
from foodsweep.cube.store.storage import PARTIAL, Storage, storage_at
from foodsweep.errors import InputError
from foodsweep.version import FORMAT_VERSION

ROOT = "zarr.json"
PRIVATE = "_foodsweep"
CHECKSUMS = f"{PRIVATE}/checksums"
MESSAGES = f"{PRIVATE}/messages"

_GROUP = {"zarr_format": 3, "node_type": "group"}
# Opening a cube loads every coordinate. Without one, `sel(replicate=3)` still works, by position.
_MOST_LABELED_REPLICATES = 1_000_000


@dataclasses.dataclass(frozen=True)
class Store:
    """One state of a store. `records` are the sweep's own: config, experiment, provenance, components."""

    storage: Storage
    schema: Schema
    sweep_name: str
    records: dict[str, Any]
    generation: int = 0

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "Store":
        storage = storage_at(location)
        store = cls.find(storage)
        if store is None:
            raise InputError(
                f"There is no store at {storage.location}. Check the path, or make one with 'foodsweep run'."
            )
        return store

    @classmethod
    def find(cls, storage: Storage) -> "Store | None":
        """The store that is there, or None where one may be made. Anything else is refused."""
        try:
            content = storage.read(ROOT)
            if content is None and _is_vacant(storage):
                return None
        except OSError as error:
            raise InputError(
                f"Cannot read {storage.location}: {error}. Check the path and your access."
            ) from None
        try:
            attributes = json.loads(content or b"")["attributes"]
            if attributes["format_version"] <= FORMAT_VERSION:
                layout = json.loads(attributes["layout"])
                records = {name: json.loads(attributes[name]) for name in layout["records"]}
                schema = Schema.from_json(layout["schema"])
                return cls(storage, schema, attributes["sweep_name"], records, layout["generation"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{storage.location} is not a foodsweep store, or its {ROOT} is damaged. "
                "Name an existing store or, for a new run, a new or empty folder."
            ) from None
        raise InputError(
            f"{storage.location} has format version {attributes['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade foodsweep."
        )

    def chunk_key(self, folder: str, block: int) -> str:
        return f"{folder}/{encoding.chunk_name(self.schema.block_position(block), self.generation)}"

    def started_blocks(self) -> list[int]:
        """The blocks that anything was committed to, found without reading them."""
        grid = self.schema.block_grid
        blocks = set()
        for folder in (self.schema.variables[0].name, CHECKSUMS):
            for name in self.storage.names(folder):
                if encoding.is_of_generation(name, self.generation):
                    parts = name.removeprefix("c.").split(".")
                    if len(parts) == len(grid) and all(map(str.isdigit, parts)):
                        blocks.add(
                            int(np.ravel_multi_index([int(part) for part in parts], grid, mode="clip"))
                        )
        return sorted(blocks)

    def commit(self) -> None:
        """Make this the store's state. A kill at any point leaves either this state or the one before."""
        self._restore(self._coordinate_chunks(), durable=True)
        layout = {
            "schema": self.schema.to_json(),
            "generation": self.generation,
            "records": list(self.records),
        }
        attributes = {name: json.dumps(value) for name, value in {**self.records, "layout": layout}.items()}
        root = {
            **_GROUP,
            "attributes": {"sweep_name": self.sweep_name, "format_version": FORMAT_VERSION, **attributes},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": self._arrays()},
        }
        self._restore({ROOT: json.dumps(root).encode()}, durable=True)
        self._restore(self._documents())
        self.remove_strays()

    def remove_strays(self) -> None:
        """Delete half-written files, and the chunks of the generation before or after this one."""
        for folder in ("", *self._arrays(), CHECKSUMS, MESSAGES):
            self.storage.delete(
                os.path.join(folder, name)
                for name in self.storage.names(folder)
                if name.endswith(PARTIAL) or (folder and encoding.is_of_generation(name, self.generation + 1))
            )

    def damaged_metadata(self) -> list[str]:
        """Array documents and coordinates that cannot be read. `commit` writes them again."""
        damaged = [key for key in self._documents() if not _is_json(self.storage.read(key))]
        chunks = {key: self.storage.read(key) for key in self._coordinate_chunks()}
        return damaged + [key for key, content in chunks.items() if not encoding.is_intact(content or b"")]

    def _restore(self, files: dict[str, bytes], durable: bool = False) -> None:
        changed = {key: content for key, content in files.items() if self.storage.read(key) != content}
        self.storage.write(changed, durable)

    def _coordinates(self) -> list[Axis]:
        schema = self.schema
        axes = [
            *schema.axes,
            *(Axis(d.name, d.labels, d.description) for d in schema.extra_dimensions.values()),
        ]
        if schema.replicates <= _MOST_LABELED_REPLICATES:
            axes.append(Axis(REPLICATE, tuple(range(schema.replicates)), "replicate number"))
        return axes

    def _coordinate_chunks(self) -> dict[str, bytes]:
        name = encoding.chunk_name([0], self.generation)
        return {f"{axis.name}/{name}": encoding.encode(_label_array(axis)) for axis in self._coordinates()}

    def _arrays(self) -> dict[str, dict[str, Any]]:
        schema, arrays = self.schema, {}
        for axis in self._coordinates():
            size, attributes = [len(axis.labels)], {"long_name": axis.description, "units": axis.units}
            arrays[axis.name] = encoding.array_document(
                _label_array(axis).dtype, size, size, [axis.name], attributes, self.generation
            )
        for variable in schema.variables:
            arrays[variable.name] = encoding.array_document(
                encoding.stored_dtype(variable),
                schema.shape + extra_shape(variable),
                schema.chunks + extra_shape(variable),
                schema.dims + tuple(dim.name for dim in variable.dims),
                _attributes(variable),
                self.generation,
            )
        return arrays

    def _documents(self) -> dict[str, bytes]:
        documents = {**self._arrays(), PRIVATE: _GROUP}
        return {f"{name}/{ROOT}": json.dumps(document).encode() for name, document in documents.items()}


def _is_vacant(storage: Storage) -> bool:
    """Nothing is there, or only what a run leaves that is killed before its first commit."""
    names = storage.names()
    return not names or (PRIVATE in names and not storage.names("outcome"))


def _is_json(content: bytes | None) -> bool:
    try:
        json.loads(content or b"")
    except ValueError:
        return False
    return True


def _label_array(axis: Axis) -> np.ndarray:
    return np.array(axis.labels, dtype=object if isinstance(axis.labels[0], str) else None)


def _attributes(variable: Variable) -> dict[str, Any]:
    is_count = encoding.stored_dtype(variable) == np.int32
    return variable.attributes() | ({"_FillValue": encoding.MISSING_COUNT} if is_count else {})
