"""The sweep `headline` as a user would meet it: started, killed half way, resumed and queried."""

import tempfile
from pathlib import Path

from watching import COMMAND, print_table, timed, watch

from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import read_status
from foodsweep.sweep.run.progress import outcome_summary


def main(store: Path) -> None:
    timed(*COMMAND, "run", "base", "replicates=2", "--dry-run", "--out", str(store))  # compiles
    first, before = watch(
        ["run", "headline", "--out", str(store)], store, lambda sample: sample.done > 120_000
    )
    second, after = watch(["resume", str(store)], store)
    query = timed(*COMMAND, "query", str(store), "persistence", "leading_real", "--by", "richness")
    status = read_status(Store.open(store), verify=True)
    files = [path for path in store.rglob("*") if path.is_file()]
    print_table(
        [
            ("wall time", f"{first + second:.0f} s: killed after {first:.0f} s, resumed for {second:.0f} s"),
            (
                "peak memory, all processes",
                f"{max(sample.all_megabytes for sample in before + after):.0f} MB",
            ),
            ("store", f"{sum(path.stat().st_size for path in files) / 1e6:.1f} MB in {len(files)} files"),
            ("outcomes", f"{outcome_summary(status.outcomes.values())}; {status.outcomes['failed']} failed"),
            ("pending or damaged", f"{status.total - status.done} replicates, {len(status.damage)} chunks"),
            ("`query` of two variables by richness", f"{query:.1f} s"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "headline.zarr"))
