"""Arguments and output that several commands have in common."""

import argparse
import shlex
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from foodsweep.sweep.run.launch import Finished


def remark(text: str) -> None:
    print(text, file=sys.stderr)


def no_effect(flag: str, reason: str) -> None:
    remark(f"{flag} has no effect: {reason}.")


class SingleValue(argparse.Action):
    """The action of every flag that takes one value. The last value wins, and that is said."""

    _earlier: tuple[Any, ...] = ()

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if option_string:
            for value in self._earlier:
                no_effect(
                    f"{option_string} {value}", f"the flag takes one value, and is given again as {values}"
                )
            self._earlier = (values,)
        setattr(namespace, self.dest, values)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        default=[],
        metavar="OVERRIDE",
        help="such as replicates=100 or 'grid.richness=[10,20]'",
    )
    parser.add_argument(
        "--accept-new-numerics",
        action="store_true",
        help="go on with a store that a release with other numerics began",
    )


def add_allow_code(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--allow-code", action="store_true", help="run the code and commands that the store's config names"
    )


def print_summary(finished: "Finished") -> None:
    from foodsweep.core.text import duration
    from foodsweep.sweep.run.progress import outcome_summary

    status, schema = finished.status, finished.store.schema
    location = shlex.quote(finished.store.storage.location)
    print(
        f"Done: {status.total:,} replicates, {finished.computed:,} computed in {duration(finished.seconds)}."
    )
    print(f"Outcomes: {outcome_summary(status.outcomes.values())}.")
    if status.outcomes["failed"]:
        print(f"Why some failed: foodsweep status {location}")
    is_static = status.outcomes["static"] and "leading_real" in schema.columns
    by = f" --by {schema.axes[0].name}" if schema.axes else ""
    print(f"Next: foodsweep query {location} {'leading_real' if is_static else 'persistence'}{by}")
