"""How a replicate ended, and declarations of the variables that a cube stores."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal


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


@dataclass(frozen=True)
class Dimension:
    """An extra dimension of a variable, with its labels."""

    name: str
    labels: tuple[int, ...] | tuple[float, ...] | tuple[str, ...]
    description: str = ""


# The sweep gives it the length of its largest web; shorter results are padded with missing values.
SPECIES = Dimension("species", (), "index of the species in its web")


@dataclass(frozen=True)
class Variable:
    """One named result. Counts are `int32`; a variable with `flags` holds the index of one of them.

    Where a value is missing, floats and counts read as NaN and a flag variable as its first flag.
    """

    name: str
    description: str
    units: str = "1"
    dtype: Literal["float64", "int32"] = "float64"
    dims: tuple[Dimension, ...] = ()
    flags: tuple[str, ...] = ()

    def attributes(self) -> dict[str, Any]:
        """Its description in the CF conventions' terms."""
        flags = {"flag_values": list(range(len(self.flags))), "flag_meanings": " ".join(self.flags)}
        return {"long_name": self.description, "units": self.units, **(flags if self.flags else {})}


OUTCOME = Variable("outcome", "how the replicate ended", flags=OUTCOME_NAMES)

# Under a null model, each value of the matrix is also stored for the matrix before randomising.
ORIGINAL = "original_"
