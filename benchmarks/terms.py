"""What rewiring and the rarer terms cost beside a plain replicate of the same webs. All go one by one."""

import argparse

import numpy as np
from tables import print_head, print_row
from timed_tasks import community_of, replicates, replicates_alone

BATCH = 40
CHOICES = {
    "nothing": "",
    **{
        f"rewiring by `{rule}`": f"model.rewiring={rule}"
        for rule in ("diet_similarity", "diet_overlap", "adbm")
    },
    **{
        f"the layer `{name}`": f"model.{name}_density=0.1"
        for name in ("facilitation", "refuge", "interference", "competition")
    },
}


def main(models: list[str], webs: int) -> None:
    units = "ms", "times", "steps"
    print_head("added, at 50 species", *(f"`{model}`: {unit}" for model in models for unit in units))
    batches = [batch.tolist() for batch in np.array_split(range(webs), -(-webs // BATCH))]
    columns = []
    for model in models:
        sweeps = [f"base model={model} web.richness=50 replicates={webs} {more}" for more in CHOICES.values()]
        runs = [*((replicates_alone, sweep) for sweep in sweeps), (replicates, sweeps[0])]
        times = np.mean([[run(sweep, batch) for run, sweep in runs] for batch in batches], axis=0)
        steps = [np.mean([community_of(sweep, web)[1].run.steps for web in range(webs)]) for _, sweep in runs]
        columns += [times, times / times[0], steps]
    for row in zip([*CHOICES, "nothing, in stacks"], *columns, strict=True):
        print_row(*row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--webs", type=int, default=400)
    main(["allometric", "bioenergetic"], parser.parse_args().webs)
