"""A store's root document, which is the one point of commit, and the metadata that follows from it."""

import dataclasses
import json
import os
import re
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from foodsweep.core.files import PARTIAL
from foodsweep.core.variables import OUTCOME, Outcome, Variable
from foodsweep.cube.store import chunks
from foodsweep.cube.store.arrays import array_documents, coordinate_arrays, layout_of
from foodsweep.cube.store.schema import Axis, Schema, number_at
from foodsweep.cube.store.storage import Storage, storage_at
from foodsweep.errors import InputError
from foodsweep.version import FORMAT_VERSION

if TYPE_CHECKING:
    from foodsweep.cube.store.parts import Part

ROOT = "zarr.json"
PRIVATE = "_foodsweep"
CHECKSUMS = f"{PRIVATE}/checksums"
MESSAGES = f"{PRIVATE}/messages"
_WEBS = f"{PRIVATE}/webs"
_STAGED = f"{PRIVATE}/next.json"
# A record of the runs of blocks that a precision has left wholly skipped. They have no files.
SKIPPED_BLOCKS = "skipped_blocks"
# What a system or a file browser leaves in any folder.
_LITTER = re.compile(r"\.DS_Store|\._.*|\.directory|Thumbs\.db|desktop\.ini")

_GROUP = {"zarr_format": 3, "node_type": "group"}
_MOST_BLOCK_VALUES = 2**28


class ForeignStoreError(InputError):
    """The place holds a cube that another program wrote, as xarray's `to_zarr` does."""


@dataclasses.dataclass(frozen=True)
class Store:
    """One state of a store. `records` are the sweep's own: config, experiment, provenance, components.

    A change of the grid or the variables is a new generation, whose chunks are written beside the old ones.
    """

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
            raise no_store(storage)
        return store

    @classmethod
    def find(cls, storage: Storage) -> "Store | None":
        """The store that is there, or None where one may be made. Anything else is refused."""
        content = read_root(storage)
        return None if content is None else cls.from_root(storage, content)

    @classmethod
    def from_root(cls, storage: Storage, content: bytes) -> "Store":
        """Copies by xarray keep our attributes, so the arrays must also be those that these describe."""
        with suppress(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
            root = json.loads(content)
            attributes = root["attributes"]
            if attributes["format_version"] <= FORMAT_VERSION:
                layout, schema, expected = _parsed_layout(attributes["layout"])
                records = {name: json.loads(attributes[name]) for name in layout["records"]}
                store = cls(storage, schema, attributes["sweep_name"], records, int(layout["generation"]))
                if store._is_laid_out_as(root["consolidated_metadata"]["metadata"], expected):
                    return store
        raise _refusal(storage, content)

    @cached_property
    def part(self) -> "Part | None":
        return part_in(self.records, self.schema.variables)

    @property
    def whole(self) -> Schema:
        """The sweep's grid, which is `schema` unless the store holds a part."""
        return self.part.whole if self.part else self.schema

    def as_whole(self) -> "Store":
        """A part as an earlier generation with the whole grid, whose replicates a reader then looks up."""
        records = {name: record for name, record in self.records.items() if name != "part"}
        return Store(self.storage, self.whole, self.sweep_name, records, self.generation - 1)

    @property
    def skipped_blocks(self) -> list[range]:
        return [range(*ends) for ends in self.records.get(SKIPPED_BLOCKS, ())]

    @property
    def origin(self) -> tuple[str, str]:
        """Stays as a store is resumed and grown; another store at the same place has another."""
        first = (self.records.get("provenance") or [{}])[0]
        return first.get("started", ""), first.get("id", "")

    def has_chunks_of(self, other: "Store") -> bool:
        """Whether the same file names mean the same replicates in both states."""
        mine, theirs = ((state.origin, state.generation, state.schema.digest) for state in (self, other))
        return mine == theirs

    def chunk_key(self, folder: str, block: int) -> str:
        return f"{folder}/{chunks.chunk_name(self.schema.block_position(block), self.generation)}"

    def variable_key(self, variable: Variable, block: int) -> str:
        """A variable's own dimensions are never split."""
        return self.chunk_key(variable.name, block) + ".0" * len(variable.dims)

    def variable_keys(self, block: int) -> list[str]:
        name = self.chunk_key("", block)
        return [variable.name + name + ".0" * len(variable.dims) for variable in self.schema.variables]

    def block_of(self, chunk_name: str) -> int | None:
        """The block that a file belongs to, if it is a chunk of this generation."""
        grid = self.schema.block_grid
        if chunks.is_of_generation(chunk_name, self.generation):
            with suppress(ValueError):
                return number_at((chunks.chunk_position(chunk_name) or [])[: len(grid)], grid)
        return None

    def blocks_in(self, folder: str) -> set[int]:
        return {block for block in map(self.block_of, self.storage.names(folder)) if block is not None}

    def started_blocks(self) -> list[int]:
        """The blocks that anything was committed to, found without reading them."""
        started = sorted(self.blocks_in(CHECKSUMS) | self.blocks_in(OUTCOME.name))
        if not started and not self.storage.names():
            raise InputError(
                f"The files of {self.storage.location} cannot be listed, as at most web addresses. It can be "
                "queried, plotted and exported. For anything else, download it."
            )
        return started

    def staged(self) -> "Store | None":
        """The next generation, if one was begun that is meant to outlast an interruption."""
        staged = _read_staged(self.storage)
        is_next = staged and (staged.origin, staged.generation) == (self.origin, self.generation + 1)
        return staged if is_next else None

    def is_being_committed(self) -> bool:
        """Whether this state was staged, and its commit has not come to its end."""
        staged = _read_staged(self.storage)
        return staged is not None and staged.has_chunks_of(self)

    def stage(self) -> None:
        """Note this state as the one whose chunks are being written. Readers do not see it."""
        self._restore({_STAGED: self.root_document()}, durable=True)

    def make_room(self, current: "Store | None") -> None:
        """Delete what interrupted tries left under the names of this generation, which is not yet begun."""
        self._drop_staged(current)
        self._remove_chunks(self.generation)

    def discard(self, current: "Store | None") -> None:
        """Delete what was written of this state, which was staged and will not be committed."""
        self._remove_chunks(self.generation)
        self._remove_all_but(current)
        self.storage.delete([_STAGED])
        for folder in (CHECKSUMS, MESSAGES, _WEBS):
            self.storage.remove_if_empty(folder)

    def commit(self, replaced: "Store | None" = None) -> None:
        """Make this the store's state. A kill at any point leaves either this state or the one before."""
        self._restore(self.coordinate_chunks(), durable=True)
        documents = self._documents()
        self.storage.write({key: text for key, text in documents.items() if not self.storage.read(key, 1)})
        self.save_records()
        self._restore(documents)
        self._drop_staged(self)
        self._remove_chunks(self.generation + 1)
        if replaced:
            replaced._remove_all_but(self)

    def save_records(self) -> None:
        """Write the root document alone, which is enough where only the records have changed."""
        self._restore({ROOT: self.root_document()}, durable=True)

    def damaged_metadata(self) -> list[str]:
        """Array documents and coordinates that cannot be read. `commit` writes them again."""
        damaged = [key for key in self._documents() if not _is_json(self.storage.read(key))]
        stored = {key: self.storage.read(key) for key in self.coordinate_chunks()}
        return damaged + [key for key, content in stored.items() if not chunks.is_intact(content or b"")]

    def coordinate_chunks(self) -> dict[str, bytes]:
        from foodsweep.cube.store.encoding import encode

        chunk = chunks.chunk_name([0], self.generation)
        return {f"{name}/{chunk}": encode(labels) for name, labels in coordinate_arrays(self.schema)}

    def _is_laid_out_as(self, arrays: dict[str, Any], expected: dict[str, list[Any]]) -> bool:
        schema, storage = self.schema, self.storage
        return (
            schema.variables[0].name == OUTCOME.name
            and (self.part is None or self.part.schema.shape == schema.shape)
            and min(schema.chunks) > 0
            and schema.block_rows * schema.width <= _MOST_BLOCK_VALUES
            and all(
                re.fullmatch(r"\w[\w.]*", name) and layout_of(arrays[name]) == layout
                for name, layout in expected.items()
            )
            and bool(storage.names(PRIVATE) or not self.blocks_in(OUTCOME.name))
        )

    def _drop_staged(self, kept: "Store | None") -> None:
        if staged := _read_staged(self.storage):
            self.storage.delete([_STAGED])  # first, so that no run goes on from half-deleted chunks
            staged._remove_all_but(kept, self)

    def _remove_chunks(self, generation: int) -> None:
        """Half-written files go with them."""
        for folder in ("", *self._arrays(), CHECKSUMS, MESSAGES):
            self.storage.delete(
                f"{folder}/{name}" if folder else name
                for name in self.storage.names(folder)
                if (name.endswith(PARTIAL) and (folder or name.startswith(ROOT)))
                or (folder and chunks.is_of_generation(name, generation))
            )

    def _remove_all_but(self, *kept: "Store | None") -> None:
        """Delete the arrays and webs that only this state has. Files that are not ours stay."""
        others = [store for store in kept if store]
        for folder in set(self._arrays()).difference(*(store._arrays() for store in others)):
            self.storage.delete(
                f"{folder}/{name}"
                for name in self.storage.names(folder)
                if name == ROOT or name.endswith(PARTIAL) or chunks.chunk_position(name)
            )
            self.storage.remove_if_empty(folder)
        self.storage.delete(self._web_keys().difference(*(store._web_keys() for store in others)))

    def _web_keys(self) -> set[str]:
        return {web_key(entry["digest"]) for entry in self.records.get("webs", ())}

    def _restore(self, files: dict[str, bytes], durable: bool = False) -> None:
        changed = {key: content for key, content in files.items() if self.storage.read(key) != content}
        self.storage.write(changed, durable)

    def root_document(self) -> bytes:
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
        return json.dumps(root).encode()

    def _arrays(self) -> dict[str, dict[str, Any]]:
        arrays = array_documents(self.schema, self.generation)
        if self.skipped_blocks:
            arrays[OUTCOME.name]["fill_value"] = int(Outcome.SKIPPED)
        return arrays

    def _documents(self) -> dict[str, bytes]:
        documents = {**self._arrays(), PRIVATE: _GROUP}
        return {f"{name}/{ROOT}": json.dumps(document).encode() for name, document in documents.items()}


@lru_cache(4)  # for the thousands of parts of one sweep
def _parsed_layout(text: str) -> tuple[dict[str, Any], Schema, dict[str, list[Any]]]:
    """The record, its schema, and how each array must then be laid out."""
    layout = json.loads(text)
    schema = Schema.from_json(layout["schema"])
    arrays = array_documents(schema, int(layout["generation"]))
    return layout, schema, {name: layout_of(document) for name, document in arrays.items()}


def part_in(records: dict[str, Any], variables: tuple[Variable, ...]) -> "Part | None":
    if not (record := records.get("part")):
        return None
    from foodsweep.cube.store.parts import Part

    axes = tuple(Axis(**{**axis, "labels": tuple(axis["labels"])}) for axis in record["axes"])
    return Part(record["number"], record["count"], Schema(axes, record["replicates"], variables))


def read_root(storage: Storage) -> bytes | None:
    """The root document; None where a store may be made, and empty where something else lies."""
    try:
        content = storage.read(ROOT)
        # It is read again, since a run may have made its first commit in between.
        return content or (None if content is None and _is_vacant(storage) else storage.read(ROOT) or b"")
    except OSError as error:
        raise InputError(
            f"Cannot read {storage.location}: {error}. Check the path and your access."
        ) from None


def no_store(storage: Storage) -> InputError:
    if os.path.isdir(f"{storage.location}.zarr"):
        return InputError(f"There is no store at {storage.location}. Did you mean {storage.location}.zarr?")
    return InputError(
        f"There is no store at {storage.location}. Check the path, or make one with 'foodsweep run'."
    )


def _refusal(storage: Storage, content: bytes) -> InputError:
    with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
        version = json.loads(content).get("attributes", {}).get("format_version", 0)
        if version > FORMAT_VERSION:
            return InputError(
                f"{storage.location} has format version {version}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade foodsweep."
            )
        if storage.read(f"{OUTCOME.name}/{ROOT}"):
            return ForeignStoreError(
                f"foodsweep did not write {storage.location}, or another program has changed its layout; it "
                "was left as it is. It can be queried, plotted and exported. For anything else use the store "
                "that it was made from; 'foodsweep merge' joins stores so that they can be resumed."
            )
    return InputError(
        f"{storage.location} is not a foodsweep store, or its {ROOT} is damaged. "
        "Name an existing store or, for a new run, a new or empty folder."
    )


def _read_staged(storage: Storage) -> Store | None:
    content = storage.read(_STAGED)
    with suppress(InputError):
        return Store.from_root(storage, content) if content else None
    return None


def _is_vacant(storage: Storage) -> bool:
    """Nothing is there, or only what a run or a merge leaves that is killed before its first commit."""
    names = storage.names()
    if PRIVATE not in names:
        return all(map(_LITTER.fullmatch, names))
    staged = _read_staged(storage)
    has_results = any(map(chunks.chunk_position, storage.names(OUTCOME.name)))
    return not has_results or (staged is not None and staged.generation == 0)


def _is_json(content: bytes | None) -> bool:
    try:
        json.loads(content or b"")
    except ValueError:
        return False
    return True


def web_key(digest: str) -> str:
    """Only a digest's own characters count, so that no store can name a file outside itself."""
    return f"{_WEBS}/{re.sub('[^0-9a-f]', '_', digest)}.npz"
