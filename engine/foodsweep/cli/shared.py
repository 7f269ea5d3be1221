"""Arguments and output that several commands have in common."""

import argparse
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from foodsweep.core.text import command_line, duration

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
    from foodsweep.sweep.run.progress import outcome_summary

    status, schema, location = finished.status, finished.store.schema, finished.store.storage.location
    lines = [
        f"Done: {status.total:,} replicates, {finished.computed:,} computed in {duration(finished.seconds)}.",
        f"Outcomes: {outcome_summary(status.outcomes.values())}.",
    ]
    if status.outcomes["failed"]:
        lines.append(f"Why some failed: {command_line('status', location)}")
    is_static = status.outcomes["static"] and "leading_real" in schema.columns
    by = ["--by", schema.axes[0].name] if schema.axes else []
    lines.append(
        f"Next: {command_line('query', location, 'leading_real' if is_static else 'persistence', *by)}"
    )
    with suppress(BrokenPipeError):  # the sweep is complete, whether or not anyone still listens
        print("\n".join(lines))
