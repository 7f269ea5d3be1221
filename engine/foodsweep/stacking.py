"""The path of many replicates at once, for the pipelines that have one.

A small web's replicate takes less time than the few hundred Python calls of `Pipeline.run`. Here each
step works on a whole stack instead. The numbers are the same, bit for bit.
"""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from foodsweep.community_stack import CommunityStack, MatrixStack, matrix_stacks
from foodsweep.core.streams import MODEL, WEB, Streams
from foodsweep.core.variables import Outcome
from foodsweep.errors import NoWebError
from foodsweep.models.community import MatrixView
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.arrays import Ints
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.solver.settings import Solver
from foodsweep.webs.stack import WebStack

_LARGEST_WEB = 200  # beyond it, Python's share is too small to matter
_MOST_WEBS, _MOST_PAIRS = 500, 2**18  # of species in all, which keeps a stack within some 20 MB
_DRAWING_SECONDS = 0.1


@dataclasses.dataclass
class Stacked:
    """The results for the first of the replicates that were asked for."""

    outcomes: Ints  # PENDING for one that is left to `Pipeline.run`, as those that fail are
    values: list[tuple[Ints, Mapping[str, Any]]]  # positions in `outcomes`, and their variables by name


def stack_size(pipeline: Pipeline) -> int:
    """How many replicates `run_stacked` should get; 0 if the pipeline has no such path.

    A component must offer it in its own class, since a subclass may have changed what it computes.
    """
    model, richness = pipeline.model, pipeline.web.max_richness
    is_stackable = (
        isinstance(model, DynamicModel)
        and "is_stackable" in vars(type(model))
        and model.is_stackable
        and all("measure_stack" in vars(type(metric)) for metric in pipeline.metrics)
        and type(pipeline.solver) is Solver
        and not pipeline.solver.jacobian_at_mean
        and pipeline.matrix == MatrixView()
        and pipeline.null_model is None
        and "masses" not in pipeline.web.provides
        and richness <= _LARGEST_WEB
    )
    return min(_MOST_WEBS, _MOST_PAIRS // richness**2) if is_stackable else 0


def run_stacked(pipeline: Pipeline, streams: Streams, replicates: Sequence[int], until: float) -> Stacked:
    """At least one replicate, and all unless their webs take long or `time.perf_counter` passes `until`."""
    from foodsweep.solver.stacked import run_stack  # here, as a cluster's driver never needs these kernels

    outcomes, drawn, adjacencies = _draw_webs(pipeline, streams, replicates)
    if not adjacencies:
        return Stacked(outcomes, [])
    webs = WebStack.of(adjacencies)
    model: Any = pipeline.model
    rng = streams.stacked(MODEL, [replicates[at] for at in drawn])
    initial, masses = model.initial_biomass(webs, rng), model.body_masses(webs, rng)
    coefficients = model.coefficients(dataclasses.replace(webs, masses=masses), rng)
    runs = run_stack(pipeline.solver, coefficients, initial, masses, until)
    count = len(runs.outcomes)
    if count < len(drawn):
        outcomes = outcomes[: drawn[count]]
    places = np.array(drawn[:count])
    outcomes[places] = runs.outcomes

    metrics: Any = pipeline.metrics
    communities = CommunityStack(webs.first(count), runs.final_biomass > 0, runs.mean_biomass)
    values = [(places, metric.measure_stack(communities)) for metric in metrics if not metric.needs]
    for rows, matrices in matrix_stacks(runs):
        values += [(places[rows], metric.measure_stack(matrices)) for metric in metrics if metric.needs]
    return Stacked(outcomes, values)


def compile_metrics(pipeline: Pipeline) -> None:
    """Fill the cache with the kernels that a stack needs last, a quarter of all."""
    matrix = np.ones((1, 2, 2))
    matrices = MatrixStack(matrix, matrix, np.zeros(1), np.zeros(1, np.int64))
    metrics: Any = pipeline.metrics if stack_size(pipeline) else ()
    for metric in metrics:
        if metric.needs:
            metric.measure_stack(matrices)


def _draw_webs(
    pipeline: Pipeline, streams: Streams, replicates: Sequence[int]
) -> tuple[Ints, list[int], list[Any]]:
    """An outcome for each replicate that was tried, and the positions and adjacencies of those to stack."""
    outcomes, drawn, adjacencies = np.zeros(len(replicates), np.int64), [], []
    source, richness = pipeline.web, pipeline.web.max_richness
    until = time.perf_counter() + _DRAWING_SECONDS
    for at, replicate in enumerate(replicates):
        try:
            web = source.generate(streams.start_of(WEB, replicate))
            if len(web.adjacency) == richness and web.masses is None:
                drawn.append(at)
                adjacencies.append(web.adjacency)
        except NoWebError:
            outcomes[at] = Outcome.NO_WEB
        except (Exception, SystemExit):
            pass  # `Pipeline.run` meets it again, and the message is kept from there
        if time.perf_counter() > until:
            break
    return outcomes[: at + 1], drawn, adjacencies
