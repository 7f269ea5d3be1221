"""The values of a batch. Communities wait here for the metrics that measure many of them at once."""

from collections.abc import Mapping
from typing import Any

from foodsweep.core.streams import Streams
from foodsweep.core.variables import Outcome
from foodsweep.metrics.base import BatchMetric, Communities, copy_for_waiting
from foodsweep.models.community import Community

# Communities wait until they hold this many pairs of species, at most some 15 MB.
_MOST_PAIRS = 2**19


class Results:
    """What a batch gave, by position in it. The values of a position with an error count for nothing."""

    def __init__(self) -> None:
        self.outcomes: list[Outcome] = []
        self.errors: dict[int, BaseException] = {}
        self.columns: list[tuple[Any, Mapping[str, Any]]] = []  # with a first axis along the positions
        self.singles: list[tuple[int, Mapping[str, Any]]] = []  # these take precedence
        self._waiting: dict[tuple[Any, ...], tuple[list[BatchMetric], list[int], list[Community]]] = {}
        self._pairs = 0

    def add(
        self, position: int, pipeline: Any, community: Community, streams: Streams, prefix: str = ""
    ) -> None:
        """Measure a community now, or with others when `finish` is called."""
        if community.history and not prefix:
            self.singles.append((position, community.history))
        for metric in pipeline.single_metrics:
            if (not prefix or "matrix" in metric.needs) and all(map(community.has, metric.needs)):
                values = metric.checked(metric.measure(community, streams.for_metric()), community)
                self.singles.append((position, _prefixed(values, prefix)))
        # Sets that look at the web take those of one size together; None stands for any matrix.
        richness = community.web.richness
        sizes: list[int | None] = [] if prefix else [richness]
        if community.has("matrix"):
            sizes.append(None)
        community = copy_for_waiting(community)
        for size in sizes:
            key = prefix, size, pipeline.batch_key
            if (waiting := self._waiting.get(key)) is None:
                metrics = [m for m in pipeline.batch_metrics if ("matrix" in m.needs) == (size is None)]
                waiting = self._waiting[key] = metrics, [], []
            waiting[1].append(position)
            waiting[2].append(community)
        self._pairs += (richness + 16) ** 2
        if self._pairs > _MOST_PAIRS:
            self.finish()

    def finish(self) -> None:
        waiting, self._waiting, self._pairs = self._waiting, {}, 0
        for (prefix, *_), (metrics, positions, communities) in waiting.items():
            self._measure(metrics, positions, communities, prefix)

    def _measure(
        self, metrics: list[BatchMetric], positions: list[int], members: list[Community], prefix: str
    ) -> None:
        communities = Communities(members)
        try:
            self.columns += [(positions, _prefixed(m.measure_all(communities), prefix)) for m in metrics]
        except Exception as error:
            if len(positions) == 1:
                return self.fail(positions[0], error)
            for position, community in zip(positions, members, strict=True):  # to see whose error it is
                self._measure(metrics, [position], [community], prefix)

    def fail(self, position: int, error: BaseException) -> None:
        if isinstance(error, MemoryError | OSError):
            raise error  # a fault of the machine is not a replicate's
        self.errors[position] = error.with_traceback(None)  # its frames would keep their arrays

    def only_values(self) -> dict[str, Any]:
        """The values of a batch of one, or its error."""
        self.finish()
        for error in self.errors.values():
            raise error
        values = {name: column[0] for _, columns in self.columns for name, column in columns.items()}
        return values | {name: value for _, single in self.singles for name, value in single.items()}


def _prefixed(values: Mapping[str, Any], prefix: str) -> Mapping[str, Any]:
    return {prefix + name: value for name, value in values.items()} if prefix else values
