"""Show a store's progress and outcomes, also during a run."""

import argparse
import dataclasses
import json
import shlex


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--verify", action="store_true", help="check every stored value; exit 1 on damage")


def execute(args: argparse.Namespace) -> int:
    from foodsweep.cube.store.root import Store
    from foodsweep.cube.store.status import read_status

    store = Store.open(args.store)
    status = read_status(store, args.verify)
    sizes = dict(zip(store.schema.dims, store.schema.shape, strict=True))
    exit_status = 1 if status.damage else 0
    if args.json:
        print(json.dumps({"sweep": store.sweep_name, "sizes": sizes, **dataclasses.asdict(status)}))
        return exit_status

    state = "running" if status.running else "complete" if status.done == status.total else "stopped"
    print(f"{store.sweep_name}: {' x '.join(f'{name} ({size})' for name, size in sizes.items())}")
    print(
        f"{status.done:,} of {status.total:,} replicates done ({status.done * 100 // status.total}%), {state}"
    )
    for name, count in status.outcomes.items():
        if count:
            print(f"  {name:<12}{count:>14,}")
    for failure in status.failures:
        place = " ".join(f"{name}={label}" for name, label in failure["first"].items())
        print(f"{failure['count']:,} failed, first at {place}: {failure['message']}")
    for finding in status.damage:
        print(f"damaged: {finding}")
    if args.verify and not status.damage:
        print("Verified: every stored value matches its checksum.")
    if status.damage or state == "stopped":
        print(f"Next: foodsweep resume {shlex.quote(args.store)}")
    return exit_status
