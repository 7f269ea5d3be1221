"""YAML as people type and save it, and the limits that keep a few lines from standing for billions."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from foodsweep.errors import InputError
from foodsweep.readers.text import decode

MAX_BYTES = 1_000_000
MAX_VALUES = 50_000
MAX_DEPTH = 20
MAX_TEXT = 10_000
_MOST_INTERPOLATIONS = 1000

_TAG = "tag:yaml.org,2002:"
# YAML 1.1 reads 010 as 8, 5:50 as 350 and 2020-01-01 as a date. Here all three stay text, and a parameter
# that wants a number makes one of it or says why it cannot.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"(?i:true|false|yes|no|on|off)",
    "int": r"[-+]?(0|[1-9][0-9]{0,99}(_[0-9]+)*)",
    "float": r"(?ai:[-+]?((\d+\.\d*|\.\d+)(e[-+]?\d+)?|\d+e[-+]?\d+|\.inf)|\.nan)",
    "merge": r"<<",
}
_HINTS = {"\t": "Indent with spaces, not tabs.", "```": "Remove the ``` around the YAML."}
_REFERENCE = re.compile(
    r"\$\{\s*(?:oc\.(?:select|dict\.\w+|deprecated)\s*:\s*['\"]?)?(\.*)([^\s${}:,'\"]*)(\$?)"
)


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [(_TAG + kind, re.compile(f"(?:{form})$")) for kind, form in _SCALARS.items()]
    }

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """Keys are names, so `no` and `10` stay as they were typed."""
        keys = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(problem="a key must be a name", problem_mark=key.start_mark)
            if key.value in keys and key.value != "<<":
                raise yaml.MarkedYAMLError(problem=f"duplicate key {key.value}", problem_mark=key.start_mark)
            keys.add(key.value)
            key.tag = key.tag if key.value == "<<" else _TAG + "str"
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's keys and values, with interpolations left as they are written."""
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_BYTES:,} bytes, the limit for a config. Is it a data file?"
        )
    text = decode(content, str(path)).replace("\u00a0", " ")
    config = parse_yaml("\n".join(line.rstrip() for line in text.split("\n")), str(path))
    if not isinstance(config, dict):
        hint = (
            _spacing_hint(text) or "If it is a food web, 'foodsweep init' with --web writes a sweep for it."
        )
        raise InputError(f"{path} must hold keys and values, such as 'replicates: 100'. {hint}")
    return config


def _spacing_hint(text: str) -> str:
    slip = re.search(r"^\s*([a-z_]+):([^\s/]\S{0,40})", text, re.MULTILINE)
    return f"Put a space after the colon, as in '{slip[1]}: {slip[2]}'." if slip else ""


def parse_yaml(text: str, source: str) -> Any:
    """`source` names the text in messages."""
    try:
        _check_events(text, source)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        typed = "".join(text.split("\n")[line : line + 1])
        hint = next((hint for sign, hint in _HINTS.items() if sign in typed), _spacing_hint(text))
        hint = hint or "Check the YAML there."
        raise InputError(f"{source}, line {line + 1}: {error.problem}. {hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source} is not usable YAML: {str(error).splitlines()[0]}") from None


def _check_events(text: str, source: str) -> None:
    """Measure what the text stands for, aliases included, before any of it is built."""
    values = characters = 0
    anchors: dict[str, tuple[int, int, int]] = {}  # values, characters and depth
    unclosed: list[list[Any]] = []  # of each collection: its start, the counts by then, and its depth so far
    events: Iterable[Any] = yaml.parse(text, _Loader)
    for event in events:
        place, depth = f"{source}, line {event.start_mark.line + 1}", 0
        if getattr(event, "tag", None) not in (None, "!", _TAG + "str"):
            raise InputError(f"{place}: a sweep takes no tags such as {event.tag:.60}. Remove it.")
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append([event, values, characters, 0])
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent) and event.end_mark:
            start, values_before, characters_before, depth = unclosed.pop()
            depth += 1
            anchors[start.anchor] = values - values_before, characters - characters_before, depth
            if depth == 1 and start.flow_style:
                note_decimal_commas(text[start.start_mark.index : event.end_mark.index], place)
        elif isinstance(event, yaml.ScalarEvent):
            if len(event.value) > MAX_TEXT:
                raise InputError(f"{place}: a value has over {MAX_TEXT:,} characters. Is this a data file?")
            anchors[event.anchor or ""] = 1, len(event.value), 0
            values, characters = values + 1, characters + len(event.value)
        elif isinstance(event, yaml.AliasEvent):
            is_circular = any(start.anchor == event.anchor for start, *_ in unclosed)
            more, longer, depth = anchors.get(event.anchor or "", (1, 0, 0))
            values, characters = values + more + is_circular * MAX_VALUES, characters + longer
        if unclosed:
            unclosed[-1][3] = max(unclosed[-1][3], depth)
        if len(unclosed) + depth > MAX_DEPTH:
            raise InputError(f"{place}: values are nested more than {MAX_DEPTH} deep. Check the brackets.")
        if values > MAX_VALUES or characters > MAX_BYTES:
            raise too_large(source)


def too_large(source: str) -> InputError:
    return InputError(
        f"{source} expands to more than {MAX_VALUES:,} values or {MAX_BYTES:,} characters. "
        "Write long axes as ranges."
    )


def note_decimal_commas(text: str, place: str) -> None:
    """`[1,5, 10]` is three numbers, though its spaces suggest two."""
    if text.startswith("[") and re.search(r"\d, +-?\d", text) and (pair := re.search(r"\d{1,9},\d+", text)):
        print(
            f"Warning: {place}: {pair[0]} is read as two numbers. Write one with a point.",
            file=sys.stderr,
        )


def interpolated(config: dict[str, Any]) -> dict[str, Any]:
    """The config with every `${…}` resolved."""
    if "${" not in repr(config):
        return config
    _Expansion(config).size_at(())
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(config), resolve=True)
    except OmegaConfBaseException as error:
        raise ValueError(str(error.__cause__ or error)) from None
    return dict(resolved)


class _Expansion:
    """Measures what interpolations stand for without resolving them, since OmegaConf sets no bound."""

    def __init__(self, config: dict[str, Any]) -> None:
        self._config = config
        self._sizes: dict[tuple[Any, ...], tuple[int, int, int] | None] = {}

    def size_at(self, path: tuple[Any, ...]) -> tuple[int, int, int]:
        """The values, characters and interpolations that the node at this path takes to resolve."""
        path, node = self._found(path)
        name = ".".join(map(str, path))
        if path in self._sizes:
            if size := self._sizes[path]:
                return size
            raise InputError(f"The interpolations in {name or 'the sweep'} refer to each other in a circle.")
        self._sizes[path] = None
        if isinstance(node, dict | list):
            own, parts = (
                (1, 0, 0),
                [(*path, key) for key in (node if isinstance(node, dict) else range(len(node)))],
            )
        else:
            own, parts = (1, len(str(node)), str(node).count("${")), self._references(path, str(node))
        values, characters, interpolations = own
        for more, longer, further in map(self.size_at, parts):
            values, characters, interpolations = values + more, characters + longer, interpolations + further
            if values > MAX_VALUES or characters > MAX_BYTES:
                raise too_large("The sweep")
            if interpolations > _MOST_INTERPOLATIONS:
                raise InputError(f"The sweep expands to more than {_MOST_INTERPOLATIONS:,} interpolations.")
        self._sizes[path] = values, characters, interpolations
        return values, characters, interpolations

    def _references(self, path: tuple[Any, ...], text: str) -> list[tuple[Any, ...]]:
        if "${" in text and text.count("{") + text.count("[") > 2 * MAX_DEPTH:
            raise InputError(f"{'.'.join(map(str, path))} has too many interpolations for one value.")
        paths = []
        for dots, key, is_computed in _REFERENCE.findall(text):
            if is_computed:
                raise InputError(f"'{text:.80}' computes the name that it refers to. Write that name out.")
            target = (*(path[: -len(dots)] if dots else ()), *re.findall(r"[^.\[\]]+", key))
            found, node = self._found(target)
            # A name that leads nowhere is a resolver's, a shell's, or an error that OmegaConf will name.
            paths += [found] if len(found) == len(target) or isinstance(node, str) else []
        return paths

    def _found(self, path: tuple[Any, ...]) -> tuple[tuple[Any, ...], Any]:
        """The part of the path that exists, and the node at its end."""
        node: Any = self._config
        found: list[Any] = []
        for key in path:
            if isinstance(node, list) and re.fullmatch(r"-?\d{1,9}", str(key)) and int(key) < len(node) > 0:
                key = int(key) % len(node)
            elif not (isinstance(node, dict) and key in node):
                break
            node, found = node[key], [*found, key]
        return tuple(found), node
