"""Show a store's progress and outcomes, also during a run."""

import argparse
import dataclasses
import json
from typing import TYPE_CHECKING, Any

from foodsweep.cli import process
from foodsweep.cli.shared import add_store
from foodsweep.core.text import printable

if TYPE_CHECKING:
    from foodsweep.cube.store.root import Store
    from foodsweep.sweep.arrays.folder import ArrayStatus

EXAMPLES = ("few.zarr --verify",)


def configure(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--verify", action="store_true", help="check every stored value; exit 1 on damage")


def execute(args: argparse.Namespace) -> int:
    with process.importing():
        from foodsweep.cube.store.root import Store
        from foodsweep.cube.store.status import read_status, resume_command, status_of_chunks

    store = Store.open(args.store)
    status = read_status(store, args.verify)
    adding: dict[str, Any] = {}
    if staged := store.staged():
        before, after = (state.records["experiment"]["metrics"] for state in (store, staged))
        adding = {
            "metrics": [name for name in after if name not in before],
            "done": status_of_chunks(staged).done,
        }
    exit_status = 1 if status.damage else 0
    array = _array_of(store)
    if args.json:
        found = {"sweep": store.sweep_name, **dataclasses.asdict(status), "adding": adding or None}
        print(json.dumps(found | ({"array": dataclasses.asdict(array)} if array else {})))
        return exit_status

    state = (
        "running"
        if status.running
        else "complete"
        if status.done == status.total and not adding
        else "stopped"
    )
    state = "damaged" if status.damage and not status.running else state
    state = "waiting for its job array" if array and array.is_active and state == "stopped" else state
    percent = status.done * 100 // status.total
    lines = [
        f"{store.sweep_name}{f', part {status.part}' * bool(status.part)}: "
        f"{' x '.join(f'{name} ({size})' for name, size in status.sizes.items())}",
        f"{status.done:,} of {status.total:,} replicates done ({percent}%), {state}",
        *(f"  {name:<12}{count:>14,}" for name, count in status.outcomes.items() if count),
    ]
    lines += array.lines() if array else []
    if adding:
        lines.append(f"Adding {', '.join(adding['metrics'])}: {adding['done']:,} of {status.done:,} done")
    for failure in status.failures:
        place = " ".join(f"{name}={label}" for name, label in failure["first"].items())
        lines.append(f"{failure['count']:,} failed, first at {place}: {failure['message']}")
    lines += [f"damaged: {finding}" for finding in status.damage]
    if args.verify and not status.damage:
        lines.append("Verified: every stored value matches its checksum.")
    if state in ("stopped", "damaged"):
        lines.append(f"Next: {resume_command(store)}")
    print(printable("\n".join(lines)))
    return exit_status


def _array_of(store: "Store") -> "ArrayStatus | None":
    from foodsweep.sweep.arrays import parts_folder_of

    if not parts_folder_of(store.storage.location).is_dir():
        return None
    from foodsweep.sweep.arrays.folder import PartsFolder

    folder = PartsFolder.beside(store.storage)
    return folder.status() if folder else None
