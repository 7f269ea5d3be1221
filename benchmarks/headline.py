"""The sweep `headline` as a user would meet it: started, killed part way, resumed and queried."""

import argparse
import sys
import tempfile
from pathlib import Path

from tables import print_measures
from watching import COMMAND, timed, watch

from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import read_status
from foodsweep.sweep.run.progress import outcome_summary


def main(store: Path, replicates: int) -> None:
    timed(*COMMAND, "run", "base", "replicates=2", "--dry-run", "--out", str(store))  # compiles
    sweep = ["run", "headline", f"replicates={replicates}", "cluster.workers=2", "--out", str(store)]
    first, before = watch(sweep, store, lambda sample: sample.done > 120 * replicates)
    second, after = watch(["resume", str(store)], store)
    query = timed(*COMMAND, "query", str(store), "persistence", "leading_real", "--by", "richness")
    status = read_status(Store.open(store), verify=True)
    files = [path for path in store.rglob("*") if path.is_file()]
    busy = sum(max(s.worker_seconds for s in part) for part in (before, after)) / (2 * (first + second))
    if status.done < status.total or status.damage:
        sys.exit("The resumed cube is incomplete or damaged.")
    print_measures(
        "the sweep `headline`",
        [
            ("wall time, with the kill and the resumption", f"{first + second:.0f} s"),
            ("share of the two cores' time spent in the workers", f"{busy:.0%}"),
            (
                "peak memory, all processes",
                f"{max(sample.all_megabytes for sample in before + after):.0f} MB",
            ),
            ("store", f"{sum(path.stat().st_size for path in files) / 1e6:.1f} MB in {len(files)} files"),
            ("outcomes", f"{outcome_summary(status.outcomes.values())}; {status.outcomes['failed']} failed"),
            ("`query` of two variables by richness", f"{query:.1f} s"),
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000, help="in each of the 180 cells")
    replicates = parser.parse_args().replicates
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "headline.zarr"), replicates)
