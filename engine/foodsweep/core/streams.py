"""Random streams that depend on a key and the replicate number, and on nothing else."""

import contextlib
import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

WEB, MODEL, NULL_MODEL, METRICS, NOISE, LANDSCAPE = range(6)
BLOCK = 4  # Philox gives so many words for each value of its counter


class Streams:
    """Independent generators, which `seek` moves to the start of a replicate.

    Philox is counter-based: the replicate and the stream are two words of its counter, so moving
    costs no seeding and no two streams can overlap.
    """

    def __init__(self, key: str = "") -> None:
        self.key = np.frombuffer(hashlib.blake2b(key.encode(), digest_size=16).digest(), dtype="<u8")
        self._generators: dict[int, np.random.Generator] = {}
        self._counter = [0, 0, 0, 0]
        self._state = self._state_at(self._counter)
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
            generator = self._generators[stream] = np.random.Generator(np.random.Philox(key=self.key))
        self._counter[2], self._counter[3] = stream, replicate
        generator.bit_generator.state = self._state
        return generator

    def each_at(self, stream: int, places: Iterable[tuple[int, int]]) -> Iterator[np.random.Generator]:
        """One stream's generator, moved in turn to each replicate and so many words past its start."""
        generator, counter = self.start_of(stream, 0), [0, 0, stream, 0]
        bits, state = generator.bit_generator, self._state_at(counter)
        for counter[3], words in places:
            counter[0], ahead = divmod(words, BLOCK)
            bits.state = state
            while ahead:
                ahead -= 1
                bits.random_raw()
            yield generator

    def _state_at(self, counter: list[int]) -> Any:
        """Philox's state, which follows any change of this list."""
        return {
            "bit_generator": "Philox",
            "state": {"counter": counter, "key": self.key.tolist()},
            "buffer": [0] * BLOCK,
            "buffer_pos": BLOCK,
            "has_uint32": 0,
            "uinteger": 0,
        }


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
