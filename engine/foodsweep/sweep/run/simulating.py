"""One web's experiment. It is planned as a sweep of one replicate, and computed here without a store."""

import dataclasses
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.core import catalog
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError, NoWebError
from foodsweep.metrics.experiments import Experiment
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.arrays import is_real
from foodsweep.pipeline.events import check_dynamic, parsed_events, parsed_times
from foodsweep.solver.events import ONCE_SETTLED
from foodsweep.solver.settings import Solver
from foodsweep.sweep.blas import one_blas_thread
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.change_trials import IN_STEP, check_changes
from foodsweep.sweep.plan.planning import PlannedSweep, plan_sweep
from foodsweep.sweep.run.assumptions import starvation
from foodsweep.sweep.run.datasets import OneReplicate

if TYPE_CHECKING:
    import xarray as xr

# One run costs little, and its whole path is looked at, so it gets finer steps than a sweep's, and more.
FINE_STEPS: dict[str, Any] = {"step_tolerance": 1e-6, "step_budget": 1_000_000}


def simulate(
    web: Any,
    model: Any = "allometric",
    *,
    initial_biomass: Any = None,
    times: Any = None,
    events: Iterable[Mapping[str, Any]] = (),
    modify: Mapping[str, Any] | None = None,
    forcing: Mapping[str, Any] | None = None,
    landscape: Any = None,
    solver: Any = None,
    seed: int = 0,
    metrics: Sequence[Any] = ("default",),
) -> "xr.Dataset":
    """Run a dynamic model on one web.

    Parameters
    ----------
    web
        A file's path, a `Web`, or a generator, as an object or as in a config.
    model
        A dynamic model: its name, an object, or a mapping such as `{"name": "binzer", "temperature": 298}`.
    initial_biomass
        One number for all, a number for each species, or a mapping from names to numbers. Species that are
        left out begin at the model's `start`. On a landscape it may have the shape (patch, species).
    times
        Rising times at which to give the biomasses. The run begins at 0 and ends at the last. Without them it
        goes on until its outcome is known, and the trajectory has the solver's own steps.
    events
        Mappings with a `time` and what happens then: `"remove": "pike"`, `"scale": {"pike": 0.5}`,
        `"add": {"pike": 0.1}` or `"set": {"temperature": 298}`.
    modify, forcing
        Changes to rates for the whole run and in time, each under a label, as in a config:
        `{"season": {"name": "sine", "rate": "capacity", "period": 50}}`.
    landscape
        Patches and dispersal, as in a config: `{"name": "ring", "patches": 5, "dispersal_rate": 0.1}`. The
        biomasses and the trajectory then have the dimension `patch` too.
    solver
        The solver's settings, such as `{"horizon": 2000}`.
    seed
        Fixes what is random: a generated web, the start, and the model's own draws.
    metrics
        The metric sets to measure at the end, as in a config.

    Returns
    -------
    xarray.Dataset
        What `replay` gives, with `trajectory(time, species)`. `foodsweep.plots.trajectory` draws it.

    Examples
    --------
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> run = foodsweep.simulate(pair, times=[0, 50, 100], events=[{"time": 50, "remove": "snail"}])
    >>> run.biomass.values.round(3).tolist()
    [0.986, 0.0]
    """
    if isinstance(solver, Solver):
        solver = solver.settings()
    config = {"model": model, "solver": solver or {}, "seed": seed, "metrics": metrics}
    config |= {"modify": modify, "forcing": forcing, "landscape": landscape}
    return experiment(plan_one(web, config, is_simulation=True), initial_biomass, times, events).dataset()


def plan_one(
    web: Any, config: Mapping[str, Any], overrides: Sequence[str] = (), is_simulation: bool = False
) -> PlannedSweep:
    """The checked plan of one replicate of one web. Its notes go to stderr."""
    is_generator = isinstance(web, str) and web in catalog.names("web") and not os.path.isfile(web)
    if isinstance(web, str | os.PathLike) and not is_generator:
        web = {"name": "file", "path": web}
    request = compose({"web": web, "replicates": 1, "cluster": "serial", **config}, overrides)
    planned = plan_sweep(dataclasses.replace(request, is_simulation=is_simulation))
    if planned.plan.grid.sample.factors:
        raise InputError(
            "This takes one value of each parameter, and no sample. Leave that out, or run a sweep."
        )
    for axis in planned.plan.schema.axes:
        if len(axis.labels) > 1:
            raise InputError(
                f"This takes one web and one value of each parameter, but {axis.name} has "
                f"{len(axis.labels)}: {', '.join(map(str, axis.labels[:5]))}. Choose one, or run a sweep."
            )
    if planned.plan.schema.replicates > 1:
        print("Warning: replicates has no effect: this makes one run. Run a sweep for more.", file=sys.stderr)
    for note in planned.notes:
        print(f"Warning: {note}", file=sys.stderr)
    return planned


def experiment(planned: PlannedSweep, initial_biomass: Any, times: Any, events: Any) -> OneReplicate:
    pipeline, streams = planned.plan.prepare([0] * len(planned.plan.schema.axes))
    if pipeline.null_model:
        raise InputError("A null model changes the matrix and not the run. Leave it out, or run a sweep.")
    start = None if isinstance(initial_biomass, Mapping) and not initial_biomass else initial_biomass
    events = sorted([*pipeline.events, *parsed_events(events)], key=lambda event: event.time)
    pipeline = dataclasses.replace(pipeline, events=tuple(events))
    if not isinstance(pipeline.model, DynamicModel) or start is not None or times is not None:
        check_dynamic(pipeline.model)
    if times is not None:
        size = pipeline.model.max_richness(pipeline.web) * getattr(pipeline.landscape, "patch_count", 1)
        times = parsed_times(times, size, pipeline.solver.horizon, events)
        given = planned.plan.grid.stages["solver"].choices[0].settings
        unset = {name: value for name, value in FINE_STEPS.items() if name not in given}
        pipeline = dataclasses.replace(pipeline, solver=dataclasses.replace(pipeline.solver, **unset))
    found = check_changes(pipeline, streams, 0, None if times is None else times.item(-1))
    for warning in (each for each in found.warnings() if each != IN_STEP or not _differs_by_patch(start)):
        print(f"Warning: {warning}", file=sys.stderr)
    with one_blas_thread():
        try:
            community = pipeline.community(streams, 0, True, start, times)
        except NoWebError as error:
            raise InputError(
                f"There is no web to simulate: {error}. Try another seed, or ask for less."
            ) from None
        if community.outcome == Outcome.FAILED:
            raise InputError(
                f"The run failed: {community.run.message if community.run else 'no reason was given'}."
            )
        measured = pipeline.measure(community, streams)
    if community.outcome != Outcome.STEADY and any(isinstance(m, Experiment) for m in pipeline.metrics):
        print(
            f"Warning: removals and presses need a steady community, and this run ended as "
            f"{community.outcome.name.lower()}. Their values are missing.",
            file=sys.stderr,
        )
    if assumed := starvation(community, pipeline.model, planned.plan.grid.stages["model"].choices[0].label):
        print(f"Warning: {assumed}", file=sys.stderr)
    event_times = sorted({event.time for event in events} - {ONCE_SETTLED})
    attributes = {"event_times": event_times} if event_times else {}
    return OneReplicate(community, planned.plan.schema, measured, attributes=attributes)


def _differs_by_patch(start: Any) -> bool:
    values = np.asarray(start) if hasattr(start, "__array__") else start
    return is_real(values) and np.ndim(values) > 1
