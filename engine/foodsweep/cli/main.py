"""The entry point: parses arguments, runs one command and turns its errors into an exit status."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress

from foodsweep.cli import process
from foodsweep.cli.shared import SingleValue
from foodsweep.core import interrupts
from foodsweep.core.inputs import remembering_inputs
from foodsweep.core.text import printable
from foodsweep.errors import IncompleteRunError, InputError, unknown
from foodsweep.version import __version__

COMMANDS = (
    "init",
    "run",
    "resume",
    "status",
    "cancel",
    "merge",
    "query",
    "sensitivity",
    "plot",
    "report",
    "export",
    "replay",
    "analyze",
    "simulate",
    "compare",
    "list",
    "examples",
    "schema",
    "completion",
)
_STORE_WRITERS = ("run", "resume", "merge")  # they write only into a store or an empty folder
_EPILOG = "Exit status: 0 done, 1 incomplete, 2 bad input (nothing written), 130 interrupted."
_WELCOME = """foodsweep simulates many food webs, and tells how their stability depends on what you vary.

To begin:
  foodsweep init study.yaml     writes a short sweep, from a few questions
  foodsweep run study.yaml      runs it, and says what it found
  foodsweep report study.zarr   makes a page of the results

  foodsweep analyze FILE        measures a web of your own
  foodsweep --help              lists all commands"""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _without_single_quotes(sys.argv[1:] if argv is None else argv)
    status = 1
    try:
        if argv is None:
            process.own()
        if arguments[:1] in ([], ["help"]) and "_ARGCOMPLETE" not in os.environ:
            if not arguments[1:]:
                print(_WELCOME)
                return 0
            arguments = [*arguments[1:2], "--help"]
        args = _parse(arguments)
        args.typed = arguments
        try:
            with nullcontext() if arguments[0] in _STORE_WRITERS else remembering_inputs():
                status = int(args.execute(args))
        finally:
            interrupts.check()  # a library may have swallowed one, or made another error of it
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = 130
    except BrokenPipeError:  # as after `| head`
        pass
    except (InputError, IncompleteRunError, OSError, MemoryError) as error:
        status = 2 if isinstance(error, InputError) else 1
        with suppress(OSError):
            print(f"foodsweep: {printable(str(error)) or 'Out of memory.'}", file=sys.stderr)
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # Python would try again at exit, and then change the exit status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return status


def _without_single_quotes(words: Sequence[str]) -> list[str]:
    """The arguments as other shells give them: cmd.exe leaves single quotes in, and splits within them."""
    arguments, rest = [], list(words)
    while rest:
        word = rest.pop(0)
        if word.startswith("'") and not os.path.exists(word):
            ends = (n for n, each in enumerate([word[1:], *rest]) if each.endswith("'"))
            if (taken := next(ends, None)) is not None:
                word, rest = " ".join([word, *rest[:taken]])[1:-1], rest[taken:]
        arguments.append(word)
    return arguments


class _KeptLines(argparse.HelpFormatter):
    """Wraps each line by itself, and indented ones not at all, so that an example can be copied."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        return "\n".join(line if line[:1] == " " else fill(line, width, indent) for line in text.splitlines())


def parsers(names: Sequence[str]) -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The parser of the whole command line, and those of the named commands."""
    parser = argparse.ArgumentParser(
        prog="foodsweep", description="Simulation sweeps for food-web stability.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"foodsweep {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = importlib.import_module(f"foodsweep.cli.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, formatter_class=_KeptLines
        )
        command.register("action", None, SingleValue)
        module.configure(command)
        examples = "".join(f"\n  foodsweep {name} {example}" for example in module.EXAMPLES)
        command.epilog = f"{command.epilog or ''}\n\nexamples:{examples}".lstrip()
        command.set_defaults(execute=module.execute)
    return parser, commands.choices


def _parse(arguments: list[str]) -> argparse.Namespace:
    chosen = arguments[0] if arguments and arguments[0] in COMMANDS else None
    if not chosen and arguments and not arguments[0].startswith("-") and "_ARGCOMPLETE" not in os.environ:
        raise InputError(
            f"{unknown('command', arguments[0], COMMANDS)} To begin, try 'foodsweep init study.yaml'."
        )
    parser, commands = parsers([chosen] if chosen else COMMANDS)
    if "_ARGCOMPLETE" in os.environ:
        from foodsweep.cli.completion import complete

        complete(parser, commands)
    # Overrides may stand before or after the flags.
    return commands[chosen].parse_intermixed_args(arguments[1:]) if chosen else parser.parse_args(arguments)
