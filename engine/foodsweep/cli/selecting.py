"""What the commands that read a cube share."""

import argparse
import re
from pathlib import PurePath
from typing import Any


def add_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the store of a sweep, finished or not")


def add_where(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--where",
        action="append",
        metavar="FILTER",
        help="keep only some replicates: richness=20, richness=10,20, richness=10..50, outcome=steady, "
        "'persistence>0.5', 'outcome!=failed'; may be repeated",
    )


def add_denominator(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--denominator",
        choices=["defined", "finished"],
        help="shares are of the replicates that have a value, or of all finished ones",
    )


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options among `names` that the user set, so that the library's defaults stand for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def default_name(store: str, *details: str | None) -> str:
    """A name for a file in the working folder, made of the store's."""
    name = "-".join(filter(None, [PurePath(store).stem or "sweep", *details]))
    return re.sub(r"[^\w. -]", "", name)
