"""What a store's status works out in plain Python is what NumPy and Blosc give."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numcodecs import blosc

import foodsweep
from foodsweep.core.variables import OUTCOME, OUTCOME_NAMES
from foodsweep.cube.store.arrays import type_of
from foodsweep.cube.store.schema import Axis, Schema, number_at
from foodsweep.cube.store.unpacking import unpacked

RUNS = st.lists(st.tuples(st.binary(min_size=1, max_size=300), st.integers(1, 300)), min_size=1, max_size=20)


@given(RUNS, st.sampled_from([0, 256, 4096]), st.sampled_from([blosc.SHUFFLE, blosc.NOSHUFFLE]))
def test_repeats_of_any_length_are_unpacked(runs, block_size, shuffle):
    values = b"".join(pattern * times for pattern, times in runs)
    assert unpacked(blosc.compress(np.frombuffer(values, np.int8), b"lz4", 5, shuffle, block_size)) == values


@pytest.mark.parametrize("kinds", [1, 2, 9, 256])
@pytest.mark.parametrize("size", [1, 100, 128, 5000, 2**16, 300_001])
def test_random_outcomes_are_unpacked(kinds, size):
    values = np.random.default_rng(size).integers(kinds, size=size).astype(np.uint8)
    assert unpacked(blosc.compress(values, b"lz4", 5, blosc.SHUFFLE)) == values.tobytes()


def test_other_chunks_are_left_to_blosc():
    values = np.arange(2000) // 7 % 5
    assert unpacked(blosc.compress(values, b"lz4", 5, blosc.SHUFFLE)) is None
    assert unpacked(blosc.compress(values.astype(np.int8), b"zstd", 5, blosc.SHUFFLE)) is None
    assert unpacked(blosc.compress(values.astype(np.int8), b"lz4", 5, blosc.BITSHUFFLE)) is None
    chunk = blosc.compress(values.astype(np.int8), b"lz4", 5, blosc.SHUFFLE)
    assert all(unpacked(chunk[:end]) is None for end in range(16, len(chunk)))


@given(st.lists(st.integers() | st.floats() | st.booleans(), min_size=1, max_size=3))
def test_labels_have_numpys_type(labels):
    dtype = np.array(labels).dtype
    assert type_of(tuple(labels)) == (dtype.name, dtype.itemsize)


def test_replicates_are_numbered_in_c_order():
    schema = Schema((Axis("a", (0, 1)), Axis("b", (0, 1, 2))), 4, (OUTCOME,))
    for number, position in enumerate(np.ndindex(schema.shape)):
        assert number_at(position, schema.shape) == number
        assert tuple(schema.describe(number).values()) == position
    for position in ((0, 3, 0), (0, 0)):
        with pytest.raises(ValueError):
            number_at(position, schema.shape)


STATUS = """
import sys
from foodsweep.cli.main import main

main(["status", sys.argv[1], "--json"])
assert not {"numpy", "numcodecs"} & sys.modules.keys()
"""


def test_the_status_of_a_small_store_imports_neither(tmp_path):
    settings = ["model=random_strengths", "grid.richness=[5,8]", "web.connected=true", "web.max_attempts=1"]
    cube = foodsweep.run("base", [*settings, "replicates=900", "cluster=serial"], tmp_path / "s.zarr")
    printed = subprocess.check_output([sys.executable, "-c", STATUS, tmp_path / "s.zarr"])
    counts = np.bincount(cube.outcome.values.ravel(), minlength=len(OUTCOME_NAMES))
    assert np.count_nonzero(counts) == 2
    assert json.loads(printed)["outcomes"] == dict(zip(OUTCOME_NAMES, counts.tolist(), strict=True))
