"""How a replicate ended."""

from enum import IntEnum


class Outcome(IntEnum):
    """The values of a cube's `outcome` variable. They are stored, so they never change."""

    PENDING = 0
    STEADY = 1
    OSCILLATING = 2
    UNSETTLED = 3
    COLLAPSED = 4
    NO_WEB = 5
    FAILED = 6
    STATIC = 7
    SKIPPED = 8


OUTCOME_NAMES = tuple(outcome.name.lower() for outcome in Outcome)
