"""How far a store has come, and whether what it holds is sound."""

import collections
import dataclasses
from typing import Any

import numpy as np

from foodsweep.core.variables import OUTCOME_NAMES, Outcome
from foodsweep.cube.store.blocks import Block, read_messages, read_outcomes
from foodsweep.cube.store.lock import is_being_written
from foodsweep.cube.store.root import CHECKSUMS, Store

_MOST_MESSAGES = 20


@dataclasses.dataclass(frozen=True)
class Status:
    total: int
    done: int
    outcomes: dict[str, int]
    running: bool
    failures: list[dict[str, Any]]  # the commonest messages, each with its count and first replicate
    damage: list[str]


def read_status(store: Store, verify: bool = False) -> Status:
    """Reads the outcomes alone, unless asked to verify every value."""
    running = is_being_written(store.storage)
    counts = np.zeros(len(Outcome), np.int64)
    damage = store.damaged_metadata() if verify and not running else []
    damage = [f"{key}: missing, truncated or corrupt" for key in damage]
    repeats: collections.Counter[str] = collections.Counter()
    first: dict[str, int] = {}
    for index in store.started_blocks():
        outcomes = read_outcomes(store, index)
        if verify or outcomes is None:
            block = Block.read(store, index)
            unsealed = outcomes is not None and np.count_nonzero(outcomes) > np.count_nonzero(block.outcomes)
            if unsealed and not block.damage and not running:
                block.damage.append(f"{store.chunk_key(CHECKSUMS, index)}: missing or out of date")
            damage += block.damage
            outcomes = block.outcomes
        in_block = np.bincount(outcomes.view(np.uint8), minlength=len(Outcome))[: len(Outcome)]
        counts += in_block
        if in_block[Outcome.FAILED]:
            for number, text in sorted(read_messages(store, index).items()):
                repeats[text] += 1
                first.setdefault(text, number)
    done = int(counts[1:].sum())
    counts[Outcome.PENDING] = store.schema.total - done
    failures = [
        {"message": text, "count": count, "first": store.schema.describe(first[text])}
        for text, count in repeats.most_common(_MOST_MESSAGES)
    ]
    outcome_counts = dict(zip(OUTCOME_NAMES, counts.tolist(), strict=True))
    return Status(store.schema.total, done, outcome_counts, running, failures, damage)
