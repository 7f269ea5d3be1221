"""Brownian paths that depend on a key alone: not on the solver's steps, nor on how finely they are read.

A path's increment over all time is split in two, and each half again, down to the interval (Lévy's
construction). Each split takes one normal number, which is a hash of its level, its position and the path.
So halving the interval adds detail to the same path, and going on by one interval costs one split on average.
"""

import math
from typing import Any

import numpy as np

from foodsweep.numerics.records import Count, Counts, Number, Numbers, RecordType, record
from foodsweep.numerics.vectors import LANES, shifted
from foodsweep.solver.workspace.fields import inner

TOP_LEVEL = 52  # an increment of level n spans at least 2^(n − 1), so this one outlasts any horizon
_HALF = math.sqrt(0.5)

# SplitMix64 (Steele, Lea & Flood 2014).
_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_11, _27, _30, _31, _LAYER_BITS = map(np.uint64, (11, 27, 30, 31, 255))

# Marsaglia and Tsang's ziggurat of 256 layers with equal areas: where its tail begins, and that area.
_TAIL, _AREA = 3.6541528853610088, 0.00492867323399


def _layer_edges() -> np.ndarray:
    edges = [_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@record
class Paths(RecordType):
    key: Count
    count: Count
    units: Counts  # a number for each path, on which it depends
    level: Count  # of one interval
    correlation: Number
    later_halves: Numbers  # a row for each level from that of an interval up, with unit variance
    increments: Numbers  # over the last interval that was read, with unit variance and the correlation


def paths_fields(key: int, units: np.ndarray, interval: float, correlation: float) -> dict[str, Any]:
    level, count = math.frexp(interval)[1], len(units)
    rows = {"later_halves": np.empty((TOP_LEVEL - level + 1, count)), "increments": np.zeros(count + LANES)}
    return {"key": key, "count": count, "units": units, "level": level, "correlation": correlation, **rows}


@inner
def _mixed(bits: Any) -> Any:
    bits = (bits ^ (bits >> _30)) * _FIRST
    bits = (bits ^ (bits >> _27)) * _SECOND
    return bits ^ (bits >> _31)


@inner
def _hashed(seed: Any, number: int) -> Any:
    return _mixed(seed + np.uint64(number + 1) * _GOLDEN)


@inner
def _uniform(bits: Any) -> float:
    return (np.int64(bits >> _11) + 0.5) * 2.0**-53  # type: ignore[no-any-return]


@inner
def _normal(bits: Any) -> float:
    """All but one in a hundred end here, which is short enough to be copied into the caller's loop."""
    layer = np.int64(bits & _LAYER_BITS)
    value = (2.0 * _uniform(bits) - 1.0) * _EDGES[layer]
    return value if abs(value) < _EDGES[layer + 1] else _normal_near_edge(bits)  # type: ignore[no-any-return]


@inner
def _normal_near_edge(bits: Any) -> float:
    while True:
        layer = np.int64(bits & _LAYER_BITS)
        value = (2.0 * _uniform(bits) - 1.0) * _EDGES[layer]
        if abs(value) < _EDGES[layer + 1]:
            return value  # type: ignore[no-any-return]
        while layer == 0:
            bits = _hashed(bits, 0)
            beyond = -math.log(_uniform(bits)) / _TAIL
            if -2.0 * math.log(_uniform(_hashed(bits, 1))) > beyond * beyond:
                return math.copysign(_TAIL + beyond, value)
        height = _HEIGHTS[layer] + _uniform(_hashed(bits, 1)) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * value * value):
            return value  # type: ignore[no-any-return]
        bits = _hashed(bits, 0)


@inner
def read_interval(paths: Paths, index: int) -> None:
    """Fill `increments`. The intervals must be read in turn, from 0."""
    count, increments, key, height = paths.count, paths.increments, np.uint64(paths.key), 0
    units, later_halves = paths.units, paths.later_halves
    if index:
        while not (index >> height) & 1:
            height += 1
        for path in range(count):
            increments[path] = later_halves[height * count + path]
    else:
        height = TOP_LEVEL - paths.level
        for path in range(count):
            increments[path] = _normal(_hashed(_mixed(key), units[path]))
    while height:
        seed = _hashed(_hashed(key, TOP_LEVEL - paths.level - height), index >> min(height, 63))
        height -= 1
        later = shifted(later_halves, height * count)
        for path in range(count):
            whole, detail = increments[path], _normal(_hashed(seed, units[path]))
            increments[path], later[path] = _HALF * (whole + detail), _HALF * (whole - detail)
    if paths.correlation and count > 1:
        # The mean and the departures from it are the eigenvectors of a matrix of equal correlations.
        mean = 0.0
        for path in range(count):
            mean += increments[path] / count
        shared = math.sqrt(max(1.0 + (count - 1) * paths.correlation, 0.0)) * mean
        own = math.sqrt(1.0 - paths.correlation)
        for path in range(count):
            increments[path] = shared + own * (increments[path] - mean)
