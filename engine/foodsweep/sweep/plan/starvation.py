"""Where consumers would starve even on unlimited food, judged by the coefficients of a few drawn webs."""

import contextlib
import dataclasses
import io
import itertools
import math
import os
import pickle
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from foodsweep.cube.store.schema import Axis
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.solver.coefficients import Coefficients
from foodsweep.sweep.plan.grid import CellPlan, Plan
from foodsweep.webs.generators.base import WebGenerator

# Below this share lie the odd species that a feeding cycle gives a very high trophic level.
NOTABLE_SHARE = 0.1
_CONSUMERS_A_CELL, _FEWEST_WEBS, _MOST_WEBS = 300, 8, 60
# Work is counted in small webs, so that any machine gives one answer. Seconds bound slow recipes.
_MOST_WORK, _MOST_SECONDS, _PATIENCE_SECONDS = 4000, 5.0, 60.0
_MOST_CELLS, _MOST_LINES, _MOST_ATTEMPTS = 200, 12, 10_000

Counts = dict[tuple[int, ...], tuple[int, int]]  # by cell: the consumers that starve, and all consumers


def starvation_warnings(plan: Plan) -> list[str]:
    """No warning, or one that names the cells."""
    return _described(plan, starving_counts(plan)) if has_consumers_to_check(plan) else []


def starvation_warnings_by_child(
    plan: Plan, pickled_plan: bytes, meanwhile: Callable[[], object]
) -> list[str]:
    """The same from a child process, so that a driver compiles nothing and outlives a recipe that crashes.

    The child takes a second to start, and `meanwhile` is called in that time.
    """
    with contextlib.ExitStack() as stack:
        child = None
        with contextlib.suppress(OSError):
            child = stack.enter_context(_counting_child(pickled_plan))
        meanwhile()
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            if child and (answer := child.communicate(timeout=_PATIENCE_SECONDS)[0]) and not child.returncode:
                return _described(plan, pickle.loads(answer))
    return ["The check for consumers that starve on unlimited food crashed or hung, and was left out."]


def has_consumers_to_check(plan: Plan) -> bool:
    return any(c.kind and issubclass(c.kind, DynamicModel) for c in plan.grid.stages["model"].choices)


def starving_counts(plan: Plan) -> Counts:
    """The counts in all cells that differ in web or model or, in a large grid, in a sample of them."""
    counts: Counts = {}
    fewest = _MOST_WEBS // 2 if plan.grid.sample.factors else _FEWEST_WEBS
    work, deadline = 0.0, math.inf
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        for cell in _sampled_cells(plan):
            starving = consumers = 0
            for webs, (starves, richness) in enumerate(_drawn(plan, cell), 1):
                starving, consumers = starving + int(starves.sum()), consumers + len(starves)
                work += 1 + (richness / 100) ** 2
                deadline = min(deadline, time.process_time() + _MOST_SECONDS)  # the first web compiles
                is_enough = consumers >= _CONSUMERS_A_CELL and (webs >= fewest or richness > 300)
                if is_enough or time.process_time() > deadline:
                    break
            if consumers:
                counts[cell] = starving, consumers
            if work > _MOST_WORK or time.process_time() > deadline:
                break
    return counts


def _drawn(plan: Plan, cell: tuple[int, ...]) -> Iterator[tuple[np.ndarray, int]]:
    """For the cell's first replicates: which of the consumers starve, and the web's richness."""
    planned = CellPlan(plan, cell)
    streams = planned.streams
    # What goes wrong here will go wrong in the run too, which reports it replicate by replicate.
    with contextlib.suppress(Exception, SystemExit):
        firsts = np.arange(_MOST_WEBS) * plan.grid.sample.group_size
        for replicate, drawn in enumerate(planned.drawn(firsts)):
            pipeline = planned.pipeline_at(drawn)
            source, model = pipeline.web, pipeline.model
            if not isinstance(model, DynamicModel):
                return
            if isinstance(source, WebGenerator) and source.max_attempts > _MOST_ATTEMPTS:
                source = dataclasses.replace(source, max_attempts=_MOST_ATTEMPTS)
            streams.seek(replicate)
            web = model.draw_web(source, streams.web)
            equations = model.set_up(web, streams.model)[0]
            if not isinstance(equations, Coefficients):
                return
            yield equations.greatest_growth()[~web.producers] < 0, web.richness


def _lengths(plan: Plan) -> list[int]:
    """The axes' lengths, with 1 for those that change neither web nor model."""
    grid = plan.grid
    varied = grid.axes_of(grid.stages["web"], grid.stages["model"])
    return [len(values) if name in varied else 1 for name, values in grid.axes.items()]


def _sampled_cells(plan: Plan) -> list[tuple[int, ...]]:
    """Corners first, since the extremes lie there, and then others in a fixed random order."""
    lengths, rng = _lengths(plan), random.Random(0)
    corners = list(itertools.islice(itertools.product(*(sorted({0, n - 1}) for n in lengths)), 4096))
    numbers = rng.sample(range(math.prod(lengths)), min(math.prod(lengths), _MOST_CELLS))
    others = [tuple(map(int, np.unravel_index(number, lengths))) for number in numbers]
    corners = rng.sample(corners, min(len(corners), _MOST_CELLS // 4))
    return list(dict.fromkeys([*corners, *others]))[:_MOST_CELLS]


def _described(plan: Plan, counts: Counts) -> list[str]:
    grid, lengths = plan.grid, _lengths(plan)
    shown = [index for index, length in enumerate(lengths) if length > 1]
    if len(counts) > _MOST_LINES:
        # Starvation is mostly the model's doing, and pooling over the generator's axes steadies the shares.
        of_model = grid.axes_of(grid.stages["model"]) | {"path"}
        shown = [index for index in shown if list(grid.axes)[index] in of_model] or shown
    groups: dict[tuple[int, ...], list[float]] = {}
    for cell in sorted(counts):
        groups.setdefault(tuple(cell[index] for index in shown), []).append(counts[cell][0] / counts[cell][1])
    shares = {group: float(np.mean(values)) for group, values in groups.items()}
    notable = [group for group, share in shares.items() if share >= NOTABLE_SHARE]
    if not notable:
        return []
    worst = sorted(sorted(notable, key=shares.__getitem__, reverse=True)[:_MOST_LINES])
    lines, axes = [], [plan.schema.axes[index] for index in shown]
    for group in worst:
        where = ", ".join(map(_label, axes, group))
        lines.append(f"  {shares[group]:4.0%} of consumers {f'at {where}' if where else 'in every cell'}")
    if len(notable) > len(worst):
        lines.append(f"  and {NOTABLE_SHARE:.0%} or more at {len(notable) - len(worst)} further combinations")
    if len(counts) < math.prod(lengths):
        lines.append(f"  ({len(counts):,} of {math.prod(lengths):,} cells were checked)")
    return [
        "Some consumers would starve even on unlimited food, as their greatest possible gain is below their "
        "loss. They die in any web, so persistence there reflects the model's constants.\n"
        + "\n".join(lines)
        + "\n  Check that the rates suit these efficiencies and body masses; model=bioenergetic scales "
        "intake with metabolism."
    ]


def _label(axis: Axis, index: int) -> str:
    value = axis.labels[index]
    return f"{axis.name}={value:.12g}" if isinstance(value, float) else f"{axis.name}={value}"


@contextlib.contextmanager
def _counting_child(pickled_plan: bytes) -> Iterator[subprocess.Popen[bytes]]:
    environment = {
        **os.environ,
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    with tempfile.TemporaryFile() as file:  # a full pipe would hold the parent up
        file.write(pickled_plan)
        file.seek(0)
        command, pipe, nowhere = [sys.executable, "-m", __name__], subprocess.PIPE, subprocess.DEVNULL
        with subprocess.Popen(command, env=environment, stdin=file, stdout=pipe, stderr=nowhere) as child:
            try:
                yield child
            finally:
                child.kill()


if __name__ == "__main__":
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as channel:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a component's print must not enter the channel
        pickle.dump(starving_counts(pickle.load(sys.stdin.buffer)), channel)
    os._exit(0)  # tidying up takes a fifth of its time
