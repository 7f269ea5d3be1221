"""Run a dynamic model on one web, with a chosen start, times and events."""

import argparse
import re
import sys
from typing import TYPE_CHECKING, Any

from foodsweep.cli import process
from foodsweep.cli.shared import (
    add_figure_size,
    add_figure_words,
    add_overrides,
    figure_look,
    no_effect,
    print_replicate,
    remark,
    save_plot,
)
from foodsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

EVENTS = {
    "remove": ("TIME:NAME", "take a species out"),
    "scale": ("TIME:NAME=FACTOR", "multiply its biomass"),
    "add": ("TIME:NAME[=BIOMASS]", "add to its biomass; by default as much as it began with"),
    "set": ("TIME:PARAMETER=VALUE", "change a parameter of the model"),
}

EXAMPLES = ("examples/pond.csv --times 200 --remove 100:snail --plot",)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("web", metavar="WEB", help="a file, or a generator such as niche")
    add_overrides(parser, "such as model.temperature=298, model.start=web or web.richness=30")
    parser.add_argument(
        "--model", default="allometric", metavar="NAME", help="a dynamic model (default: allometric)"
    )
    parser.add_argument("--metrics", default="default", metavar="SET,…", help="what to measure at the end")
    parser.add_argument("--seed", type=int, default=0, help="fixes all that is random (default: 0)")
    parser.add_argument(
        "--start", action="append", default=[], metavar="NAME=BIOMASS", help="one species' start; repeatable"
    )
    parser.add_argument(
        "--times",
        metavar="TIMES",
        help="END (in 500 steps), FIRST:END:STEP or a list such as 0,10,50; default: to the outcome",
    )
    events = parser.add_argument_group("events, each repeatable")
    for name, (form, meaning) in EVENTS.items():
        events.add_argument(
            f"--{name}",
            dest="events",
            action="append",
            default=[],
            type=lambda text, name=name: (name, text),  # type: ignore[misc]
            metavar=form,
            help=meaning,
        )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--format", choices=("table", "csv"), default="table", help="the end of the run, or the trajectory"
    )
    output.add_argument("--out", metavar="FILE", help="the trajectory as .csv, or everything as .nc")
    output.add_argument("--plot", nargs="?", const="simulate.png", metavar="FILE", help="draw the trajectory")
    add_figure_size(output)
    add_figure_words(output)
    output.add_argument("--log", action="store_true", help="draw biomass on a logarithmic scale")
    output.add_argument("--log-time", action="store_true", help="the same for time")


def execute(args: argparse.Namespace) -> int:
    with process.importing():
        from foodsweep.core.files import check_target, replacing
        from foodsweep.sweep.run.simulating import experiment, plan_one

    out = check_target(args.out, (".csv", ".nc")) if args.out else None
    look = figure_look(args)
    if not args.plot and (args.log or args.log_time):
        no_effect("--log" if args.log else "--log-time", "there is no --plot")
    start = dict(_assignment(text, "--start", "NAME=BIOMASS") for text in args.start)
    times, events = _times(args.times), [_event(*each) for each in args.events]
    config = {"model": args.model, "seed": args.seed, "metrics": re.findall(r"[^\s,\[\]]+", args.metrics)}
    planned = plan_one(args.web, config, args.overrides, is_simulation=True)
    if out:
        check_target(out)  # again, now that the inputs are known
    replicate = experiment(planned, start, times, events)
    if args.format == "table":
        print_replicate(replicate)
        if not (out or args.plot):
            return 0
    from foodsweep.core.tables import write_csv

    run = replicate.dataset()
    if args.format == "csv":
        write_csv(_trajectory(run), sys.stdout)
    if out:
        with replacing(out) as draft:
            if out.suffix.lower() == ".nc":
                draft.write_bytes(run.to_netcdf(engine="h5netcdf"))
            else:
                with draft.open("w", encoding="utf-8", newline="") as stream:
                    write_csv(_trajectory(run), stream)
        remark(f"Wrote {out}")
    if args.plot:
        from foodsweep.plots import patch_trajectories, trajectory

        draw = patch_trajectories if "patch_distance" in run else trajectory
        save_plot(draw(run, log=args.log, log_time=args.log_time, **look), args)
        remark(f"Wrote {args.plot}")
    return 0


def _trajectory(run: "xr.Dataset") -> Any:
    """A row for each time and species, and on a landscape for each patch."""
    biomass = (
        run["trajectory"].assign_coords(species=run["name"].values) if "name" in run else run["trajectory"]
    )
    if "patch_name" in run.coords:
        biomass = biomass.assign_coords(patch=run["patch_name"].values)
    return biomass.reset_coords(drop=True).to_dataframe("biomass").reset_index()


def _value(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False, "null": None}.get(text.strip().lower(), text.strip())


def _assignment(text: str, flag: str, form: str) -> tuple[str, Any]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise InputError(f"{flag} takes {form}, not '{text}'.")
    return name.strip(), _value(value)


def _event(action: str, text: str) -> dict[str, Any]:
    time, colon, subject = text.partition(":")
    if not colon:
        raise InputError(f"--{action} takes {EVENTS[action][0]}, not '{text}'.")
    if action == "remove" or (action == "add" and "=" not in subject):
        return {"time": _value(time), action: subject.strip()}
    return {"time": _value(time), action: dict([_assignment(subject, f"--{action}", EVENTS[action][0])])}


def _times(text: str | None) -> Any:
    import numpy as np

    if text is None:
        return None
    numbers = [_value(part) for part in re.split("[:,]", text)]
    if all(isinstance(number, float) and 0 <= number < np.inf for number in numbers):
        if "," in text and ":" not in text:
            return numbers
        if len(numbers) == 1 and numbers[0]:
            return np.linspace(0, numbers[0], 501)
        if "," not in text and len(numbers) == 3 and 0 < numbers[1] - numbers[0] <= 1e7 * numbers[2]:
            first, end, step = numbers
            return np.append(first + step * np.arange(np.ceil((end - first) / step - 1e-9)), end)
    raise InputError(
        f"Cannot use --times {text}. Write an end such as 200, a range such as 0:200:0.5 (of at most ten "
        "million steps), or a list such as 0,10,50."
    )
