"""How far a store has come, whether what it holds is sound, and how to go on."""

import collections
import dataclasses
from typing import Any

from foodsweep import version
from foodsweep.core.text import command_line
from foodsweep.core.variables import OUTCOME_NAMES, Outcome
from foodsweep.cube.store.lock import is_being_written
from foodsweep.cube.store.root import CHECKSUMS, MESSAGES, Store, no_store
from foodsweep.cube.store.seals import Glance, read_messages

_MOST_MESSAGES = 20


@dataclasses.dataclass(frozen=True)
class Status:
    sizes: dict[str, int]
    total: int
    done: int
    outcomes: dict[str, int]
    running: bool
    failures: list[dict[str, Any]]  # the commonest messages, each with its count and first replicate
    damage: list[str]
    part: str | None = None  # such as 2/3; the counts are then those of its share


def read_status(store: Store, verify: bool = False) -> Status:
    """Reads the outcomes and looks whether every chunk is there, unless asked to verify every value.

    If the store grows meanwhile, the answer is for the grown one.
    """
    while True:
        status = status_of_chunks(store, verify)
        if (now := Store.find(store.storage)) is None:
            raise no_store(store.storage)
        if now.has_chunks_of(store):
            return status
        store = now


def status_of_chunks(store: Store, verify: bool = False) -> Status:
    """The same for one generation, committed or not."""
    schema, whole, part, running = store.schema, store.whole, store.part, is_being_written(store.storage)
    counts = [0] * len(Outcome)
    damage = store.damaged_metadata() if verify and not running else []
    damage = [f"{key}: missing, truncated or corrupt" for key in damage]
    repeats: collections.Counter[str] = collections.Counter()
    first: dict[str, int] = {}
    started, with_messages = store.started_blocks(), store.blocks_in(MESSAGES)
    intact = set() if verify else set(started).intersection(*map(store.blocks_in, schema.columns))
    for index in started:
        outcomes = Glance.at(store, index).outcomes if index in intact else None
        if outcomes is None:
            from foodsweep.cube.store.blocks import Block

            block = Block.read(store, index)
            if verify and block.unvouched and not block.damage and not running:
                block.damage.append(f"{store.chunk_key(CHECKSUMS, index)}: out of date")
            damage += block.damage
            outcomes = block.outcomes.tobytes()
        for code in filter(outcomes.__contains__, range(1, len(counts))):  # a search is quicker than a count
            counts[code] += outcomes.count(code)
        for number, text in sorted(read_messages(store, index).items()) if index in with_messages else ():
            if outcomes[number - schema.block_range(index).start]:
                repeats[text] += 1
                first.setdefault(text, number)
    for index in {index for blocks in store.skipped_blocks for index in blocks}.difference(started):
        counts[Outcome.SKIPPED] += len(schema.block_range(index))
    done = sum(counts[1:])
    counts[Outcome.PENDING] = schema.total - done
    failures = [
        {
            "message": text,
            "count": count,
            "first": whole.describe(part.number_of(first[text]) if part else first[text]),
        }
        for text, count in repeats.most_common(_MOST_MESSAGES)
    ]
    sizes = dict(zip(whole.dims, whole.shape, strict=True))
    outcome_counts = dict(zip(OUTCOME_NAMES, counts, strict=True))
    return Status(
        sizes, schema.total, done, outcome_counts, running, failures, damage, str(part) if part else None
    )


def resume_command(store: Store, retry_failed: bool = False) -> str:
    """The command that goes on with a store, with the flags that it needs."""
    records = (store.staged() or store).records
    last = records["provenance"][-1]
    flags = {
        "--allow-code": records["code_folder"] or last.get("cluster_needs_trust"),
        "--accept-new-numerics": last["numerics"] != version.NUMERICS_VERSION,
        "--retry-failed": retry_failed,
    }
    return command_line("resume", store.storage.location, *(flag for flag, needed in flags.items() if needed))
