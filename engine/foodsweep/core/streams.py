"""Random streams that depend on a key and the replicate number, and on nothing else."""

import hashlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

WEB, MODEL, NULL_MODEL, METRICS = range(4)
_spare = threading.local()


class Streams:
    """Four independent generators, which `seek` moves to the start of a replicate.

    Philox is counter-based: the replicate and the stream are two words of its counter, so moving
    costs no seeding and no two streams can overlap.
    """

    def __init__(self, key: str = "") -> None:
        self._key = np.frombuffer(hashlib.blake2b(key.encode(), digest_size=16).digest(), dtype="<u8")
        self._generators = [np.random.Generator(np.random.Philox(key=self._key)) for _ in range(4)]
        self.web, self.model, self.null_model, self._metrics = self._generators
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
        for stream in (WEB, MODEL, NULL_MODEL):
            self.start_of(stream, replicate)

    def for_metric(self) -> np.random.Generator:
        """Rewound for each metric set, so that one set's draws do not depend on which others run."""
        return self.start_of(METRICS, self._counter[3])

    def start_of(
        self, stream: int, replicate: int, generator: np.random.Generator | None = None
    ) -> np.random.Generator:
        """One stream's own generator, or the one given, moved to the start of a replicate."""
        self._counter[2], self._counter[3] = stream, replicate
        generator = generator or self._generators[stream]
        generator.bit_generator.state = self._state
        return generator

    def stacked(self, stream: int, replicates: Sequence[int]) -> "StackedStream":
        """One stream of many replicates. It is good until this thread asks for another."""
        # A generator takes twenty times as long to make as to move.
        spare = vars(_spare).setdefault("generators", [])
        spare += [np.random.Generator(np.random.Philox(0)) for _ in range(len(replicates) - len(spare))]
        pairs = zip(replicates, spare, strict=False)
        return StackedStream([self.start_of(stream, replicate, generator) for replicate, generator in pairs])


class StackedStream:
    """Draws as a Generator does, with a first axis along the replicates."""

    def __init__(self, generators: list[np.random.Generator]) -> None:
        self._generators = generators

    def __getattr__(self, name: str) -> Callable[..., np.ndarray]:
        draw = getattr(np.random.Generator, name)

        def draw_each(*arguments: Any) -> np.ndarray:
            return np.array([draw(generator, *arguments) for generator in self._generators])

        return draw_each
