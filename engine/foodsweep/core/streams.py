"""Random streams that depend on a key and the replicate number, and on nothing else."""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

WEB, MODEL, NULL_MODEL, METRICS, NOISE, LANDSCAPE = range(6)

_spare_generators: list[np.random.Generator] = []  # a new one takes as long as a small replicate


class Generators(list[np.random.Generator]):
    """One stream's generator for each replicate of a stack. A draw gets a first axis along them."""

    def random(self, shape: Any) -> np.ndarray:
        return self._drawn(np.random.Generator.random, shape)

    def standard_normal(self, shape: Any) -> np.ndarray:
        return self._drawn(np.random.Generator.standard_normal, shape)

    def _drawn(self, draw: Any, shape: Any) -> np.ndarray:
        values = np.empty((len(self), *shape) if type(shape) is tuple else (len(self), shape))
        for generator, own in zip(self, values, strict=True):
            draw(generator, None, np.float64, own)
        return values


class Streams:
    """Independent generators, which `seek` moves to the start of a replicate.

    Philox is counter-based: the replicate and the stream are two words of its counter, so moving
    costs no seeding and no two streams can overlap.
    """

    def __init__(self, key: str = "") -> None:
        self._key = np.frombuffer(hashlib.blake2b(key.encode(), digest_size=16).digest(), dtype="<u8")
        self._generators: dict[int, np.random.Generator] = {}
        self._counter = [0, 0, 0, 0]
        self._state = {
            "bit_generator": "Philox",
            "state": {"counter": self._counter, "key": self._key.tolist()},
            "buffer": [0, 0, 0, 0],
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }
        self.seek(0)

    def seek(self, replicate: int) -> None:
        self.web, self.model = self.start_of(WEB, replicate), self.start_of(MODEL, replicate)
        if NULL_MODEL in self._generators:
            self.start_of(NULL_MODEL, replicate)

    @property
    def null_model(self) -> np.random.Generator:
        return self._generators.get(NULL_MODEL) or self.start_of(NULL_MODEL, self._counter[3])

    def for_metric(self) -> np.random.Generator:
        """Rewound for each metric set, so that one set's draws do not depend on which others run."""
        return self.start_of(METRICS, self._counter[3])

    def noise_seed(self, replicate: int) -> int:
        return int(self.start_of(NOISE, replicate).integers(2**63))

    def start_of(self, stream: int, replicate: int) -> np.random.Generator:
        """One stream's generator, moved to the start of a replicate. It is made when it is first needed."""
        if (generator := self._generators.get(stream)) is None:
            generator = self._generators[stream] = np.random.Generator(np.random.Philox(key=self._key))
        self._counter[2], self._counter[3] = stream, replicate
        generator.bit_generator.state = self._state
        return generator

    @contextlib.contextmanager
    def stacked(self, stream: int, replicates: Sequence[int]) -> Iterator[Generators]:
        """Lend a generator for each replicate, at the start of its stream."""
        generators, counter, state = Generators(), self._counter, self._state
        counter[2] = stream
        for replicate in replicates:
            try:
                generator = _spare_generators.pop()
            except IndexError:
                generator = np.random.Generator(np.random.Philox(key=self._key))
            counter[3], generator.bit_generator.state = replicate, state
            generators.append(generator)
        try:
            yield generators
        finally:
            _spare_generators.extend(generators)


@contextlib.contextmanager
def rewound(rng: np.random.Generator) -> Iterator[np.random.Generator]:
    """Lend the generator, and then put it back where it was."""
    state = rng.bit_generator.state
    try:
        yield rng
    finally:
        rng.bit_generator.state = state


def is_of_a_replicate(rng: np.random.Generator) -> bool:
    """Those of `Streams` have a key in place of a seed."""
    return rng.bit_generator.seed_seq is None


def side_stream(rng: np.random.Generator, name: str) -> np.random.Generator:
    """An independent generator for draws that a parameter can switch off.

    It leaves `rng` where it was, so all later draws are the same whether or not these are made. A user's
    own generator is drawn from as usual, or a loop that passes it again and again would get one draw.
    """
    if not is_of_a_replicate(rng):
        return rng
    with rewound(rng):
        return np.random.default_rng([int(rng.integers(2**63)), *name.encode()])
