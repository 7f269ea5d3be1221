"""Write one HTML page with a sweep's outcomes, figures, methods, config and provenance."""

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING

from foodsweep.cli.shared import add_store, default_name
from foodsweep.errors import InputError, NoWebError

if TYPE_CHECKING:
    from foodsweep.sweep.plan.cells import Plan
    from foodsweep.webs.web import Web

LARGEST_WEB = 300
EXAMPLES = ("few.zarr --out few.html",)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--out", metavar="FILE", help="an .html file (default: STORE.html)")


def execute(args: argparse.Namespace) -> int:
    import matplotlib as mpl

    mpl.use("agg")
    from foodsweep.core.files import check_target, check_unnamed, replacing
    from foodsweep.cube.opening import open_cube
    from foodsweep.cube.store.root import ForeignStoreError, Store
    from foodsweep.cube.store.status import read_status
    from foodsweep.plots.report import report
    from foodsweep.sweep.plan.idle import idle_parameters
    from foodsweep.sweep.run.stored_sweeps import stored_sweep

    cube = open_cube(args.store)
    out = check_target(args.out or default_name(args.store) + ".html", (".html", ".htm"))
    if not args.out:
        check_unnamed(out, "--out")
    failures, idle, example = [], set(), None
    with suppress(ForeignStoreError):  # a copy by xarray has no messages
        store = Store.open(args.store)
        failures = read_status(store).failures
        with suppress(InputError):  # as where it names code, which a report never runs
            plan = stored_sweep(store).plan
            idle, example = idle_parameters(plan), _example_web(plan)
    page = report(cube, failures, idle, example, args.store)
    with replacing(out) as draft:
        draft.write_text(page, encoding="utf-8")
    print(out)
    return 0


def _example_web(plan: "Plan") -> "tuple[str, Web] | None":
    """A web of the middle cell, or of the first if that one is too large to read, with its caption."""
    import numpy as np

    from foodsweep.sweep.plan.cells import CellPlan
    from foodsweep.sweep.plan.trial_webs import axis_label, trial_webs

    axes, shaping = plan.schema.axes, plan.grid.axes_of(plan.grid.stages["web"])
    middle = [(len(axis.labels) - 1) // 2 for axis in axes]
    for cell in (middle, [0] * len(axes)):
        pipeline = plan.pipeline(cell)
        if pipeline.model.max_richness(pipeline.web) <= LARGEST_WEB:
            with suppress(NoWebError):
                _, web = next(trial_webs(CellPlan(plan, cell), np.array([0])))
                labels = [
                    axis_label(axis, at) for axis, at in zip(axes, cell, strict=True) if axis.name in shaping
                ]
                which = "The web" if pipeline.web.deterministic else "The first web that was drawn"
                place = f" for {', '.join(labels)}" if labels else ""
                return f"{which}{place}, before any species is lost.", web
    return None
