"""The warnings that need webs to be drawn, in this process or in a child."""

import contextlib
import io
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable

from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.sweep.child import running
from foodsweep.sweep.plan.cells import Plan
from foodsweep.sweep.plan.huge_masses import mass_warnings
from foodsweep.sweep.plan.starvation import starvation_warnings

_PATIENCE_SECONDS = 60.0


def drawn_warnings(plan: Plan) -> list[str]:
    if not has_consumers_to_check(plan):
        return []
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        return [*starvation_warnings(plan), *mass_warnings(plan)]


def drawn_warnings_by_child(pickled_plan: bytes, meanwhile: Callable[[], object]) -> list[str]:
    """The same from a child process, so that a driver compiles nothing and outlives a recipe that crashes.

    The child takes a second to start, and `meanwhile` is called in that time.
    """
    with contextlib.ExitStack() as stack:
        child = None
        with contextlib.suppress(OSError):
            child = stack.enter_context(running(__name__, pickled_plan))
        meanwhile()
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            if child and (answer := child.communicate(timeout=_PATIENCE_SECONDS)[0]) and not child.returncode:
                return list(pickle.loads(answer))
    return ["The check for starving consumers and huge body masses crashed or hung, and was left out."]


def has_consumers_to_check(plan: Plan) -> bool:
    return any(c.kind and issubclass(c.kind, DynamicModel) for c in plan.grid.stages["model"].choices)


if __name__ == "__main__":
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as channel:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a component's print must not enter the channel
        pickle.dump(drawn_warnings(pickle.load(sys.stdin.buffer)), channel)
    os._exit(0)  # tidying up takes a fifth of its time
