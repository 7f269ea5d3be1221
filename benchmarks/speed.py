"""CPU time of a whole replicate, beside the released commit and beside LAPACK's spectra alone."""

import argparse

import numpy as np
from release import Version, in_turns, versions
from tables import print_head, print_row

MODELS = (("allometric", 1.5), ("allometric", 100), ("bioenergetic", 10))
SIZES = (20, 50, 100)
BATCH = 50
SURVEY_CELLS = 180
SMALL_MODELS = ("allometric", "bioenergetic", "random_strengths", "interaction_matrix", "may")
SMALL_SIZES, SMALL_BATCH = (5, 10, 20), 200
PARTS = ("models", "small", "sweeps", "lapack")


def beside_release(both: list[Version], webs: int) -> None:
    print_head("model", "mass ratio", "species", "last release, ms", "now, ms", "times as fast")
    batches = np.array_split(range(webs), -(-webs // BATCH))
    times = []
    for model, ratio in MODELS:
        for size in SIZES:
            sweep = f"base model={model} model.mass_ratio={ratio} web.richness={size} replicates={webs}"
            then, now = in_turns(both, (("replicates", sweep, batch.tolist()) for batch in batches))
            print_row(f"`{model}`", f"{ratio:g}", size, then, now, then / now)
            times.append((then, now))
    then, now = np.mean(times, axis=0)
    print_row("mean", "", "", then, now, then / now)


def small_webs(both: list[Version], webs: int) -> None:
    print_head(
        "model", *(f"{size} species: {unit}" for size in SMALL_SIZES for unit in ("µs", "times as fast"))
    )
    batches = np.array_split(range(webs), -(-webs // SMALL_BATCH))
    for model in SMALL_MODELS:
        cells = []
        for size in SMALL_SIZES:
            sweep = f"base model={model} web.richness={size} replicates={webs}"
            then, now = in_turns(both, (("replicates", sweep, batch.tolist()) for batch in batches))
            cells += [1000 * now, then / now]
        print_row(f"`{model}`", *cells)


def whole_sweeps(both: list[Version], webs: int) -> None:
    print_head("sweep", "last release, ms", "now, ms", "times as fast")
    cells = np.arange(SURVEY_CELLS * webs).reshape(-1, webs).tolist()
    for name in ("survey", "headline"):
        then, now = in_turns(both, (("replicates", f"{name} replicates={webs}", cell) for cell in cells))
        print_row(f"`{name}`", then, now, f"{then / now:.2f}")


def beside_lapack(present: Version, webs: int) -> None:
    print_head("sweep", "whole replicate, ms", "LAPACK's three spectra, ms", "ratio")
    sweep = f"survey replicates={webs}"
    cells = np.arange(SURVEY_CELLS * webs).reshape(-1, webs).tolist()
    turns = [[present.call(task, sweep, cell) for task in ("replicates", "lapack_spectra")] for cell in cells]
    whole, spectra = np.mean(turns, axis=0)
    print_row("`survey`", whole, spectra, whole / spectra)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=500, help="in each row of the first table")
    parser.add_argument("--survey-webs", type=int, default=50, help="in each cell of `survey`")
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    options = parser.parse_args()
    with versions() as both:
        if "models" in options.parts:
            beside_release(both, options.webs)
        if "small" in options.parts:
            small_webs(both, 4 * options.webs)
        if "sweeps" in options.parts:
            whole_sweeps(both, options.survey_webs)
        if "lapack" in options.parts:
            beside_lapack(both[1], options.survey_webs)
