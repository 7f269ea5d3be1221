"""Overrides in Hydra's grammar, applied to a composed config."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from foodsweep.core import catalog
from foodsweep.errors import InputError
from foodsweep.sweep.config.values import is_scenarios, labelled, labels_in
from foodsweep.sweep.config.yaml_files import MAX_DEPTH, MAX_TEXT, note_decimal_commas, parse_yaml, read_yaml

CHOSEN_GROUPS = ("web", "model", "null_model", "assembly", "landscape", "cluster")
GROUPS = (*CHOSEN_GROUPS, "solver")
_FREE_TEXT = {"path", "rename", "layers", "web_name", "address"}
_SHAPE_KEYS = {"from", "to", "step", "num", "scale", "mean", "sd"}
_LONGEST_FOR_HYDRA = 2000  # its parser takes about a second for ten times as much


def key_of(override: str) -> str:
    return override.partition("=")[0].strip().lstrip("+~")


def apply_overrides(config: dict[str, Any], overrides: Iterable[str]) -> None:
    """Change `config` in place. Components are chosen first, as in Hydra, wherever they stand."""
    overrides = list(overrides)
    for override in sorted(overrides, key=_turn):
        key, text = key_of(override), override.partition("=")[2].strip()
        if key.count(".") > MAX_DEPTH or len(key) > _LONGEST_FOR_HYDRA:
            raise InputError(f"'{key:.60}…' is too long for a key. Write KEY=VALUE, such as replicates=100.")
        if override.startswith("~"):
            _remove(config, key)
        elif "=" not in override or not key:
            example = (
                override.replace(":", "=", 1) if re.fullmatch(r"[\w.]+:\S+", override) else "replicates=100"
            )
            raise InputError(f"'{override}' is not an override. Write KEY=VALUE, such as {example}.")
        elif key in CHOSEN_GROUPS:
            _choose(config, key, _parse(key, text))
        else:
            value = _parse(key, text)
            parent, last = _locate(
                config, key, is_scenario=isinstance(value, dict) and not value.keys() & _SHAPE_KEYS
            )
            parent[last] = value
    _refuse_shadowed(config, {key_of(text) for text in overrides if not text.startswith("~")})


def _turn(override: str) -> int:
    """Labels must be known before their keys are set."""
    key = key_of(override)
    return 0 if key in CHOSEN_GROUPS else 1 if key.partition(".")[0] in catalog.ADDITIONS else 2


def replaced_overrides(overrides: Iterable[str]) -> list[str]:
    """A note for each override that a later one replaces."""
    last = {key_of(text): text for text in overrides}
    return [
        f"{text} has no effect: {last[key_of(text)]} comes later."
        for text in overrides
        if "=" in text and text.lstrip("+") != last[key_of(text)].lstrip("+")
    ]


def _parse(key: str, text: str) -> Any:
    name = key.rpartition(".")[2]
    depths = itertools.accumulate((sign in "[{(") - (sign in "]})") for sign in text)
    if max(depths, default=0) > MAX_DEPTH:
        raise InputError(f"{key}: brackets are nested more than {MAX_DEPTH} deep. Close each one.")
    if len(text) > _LONGEST_FOR_HYDRA:
        return _parse_leniently(key, text)
    if "${" in text or (name in _FREE_TEXT and text != "null" and not text.startswith(("[", "'", '"'))):
        return text
    if re.match(r"(range|interval)\(", text):
        raise InputError(
            f"Hydra's {text} is for multirun, and leaves out its end. Write "
            f"'grid.{name}={{from:5,to:100,step:5}}' with your numbers; both ends are then included."
        )
    if "shuffle(" in text:
        raise InputError(f"{key}: Hydra's shuffle would give another sweep each time. List the values.")
    from hydra.core.override_parser.overrides_parser import OverridesParser  # not for a command without any
    from hydra.errors import HydraException

    try:
        parsed = OverridesParser.create().parse_override(f"value={text}")
    except HydraException:
        return _parse_leniently(key, text)
    note_decimal_commas(text, key)
    if not parsed.is_sweep_override():
        return parsed.value()
    if parsed.is_choice_sweep() and (key.startswith(("grid.", "sample.")) or key == "metrics"):
        return list(parsed.sweep_iterator())
    raise InputError(
        f"{key}={text} is Hydra's multirun syntax. For an axis, write 'grid.{name}=[{text}]'; "
        "numbers take a decimal point, not a comma."
    )


def _parse_leniently(key: str, text: str) -> Any:
    """Hydra's grammar has no accents or brackets in plain text; paths and expressions have both."""
    if not text.startswith(("[", "{")):
        if len(text) > MAX_TEXT:
            raise InputError(f"{key}: a value has over {MAX_TEXT:,} characters. Write long axes as ranges.")
        return text
    try:
        # Hydra's grammar needs no space after a key's colon, and YAML's does.
        return parse_yaml(re.sub(r"([{,]\s*[\w.]+):(?![\s/\\])", r"\1: ", text) if "{" in text else text, key)
    except InputError as error:
        raise InputError(f"Cannot read {error} Close its brackets, and quote it for the shell.") from None


def _choose(config: dict[str, Any], group: str, value: Any) -> None:
    before = config[group] if isinstance(config.get(group), dict) else {}
    if isinstance(value, list):
        raise InputError(
            f"To compare several, make them an axis: 'grid.{group}=[{','.join(map(str, value))}]'."
        )
    if group == "cluster" and isinstance(value, str) and value.endswith((".yaml", ".yml")):
        config[group] = read_yaml(Path(value))
    elif isinstance(value, dict):
        config[group] = value if value.keys() & {"name", "_target_"} else {**before, **value}
    elif (name := "none" if value is None else str(value)) != before.get("name"):
        catalog.entry(group, name)
        keeps_settings = group != "cluster" and "_target_" not in before
        config[group] = {**(before if keeps_settings else {}), "name": name}


def _locate(config: dict[str, Any], key: str, is_scenario: bool = False) -> tuple[dict[str, Any], str]:
    *parents, last = key.split(".")
    if parents[:1] == ["metrics"]:
        parents[0] = "metric_options"
    labels = labels_in(config)
    if len(parents) == 3 and parents[0] in ("grid", "sample") and labels.get(parents[2]) == parents[1]:
        del parents[1]
    if parents[:1] and parents[0] in labels and parents[0] not in config:
        parents.insert(0, labels[parents[0]])
    if len(parents) > 1 and parents[0] == "events":
        config["events"] = labelled("events", config.get("events"))
    is_of_entry = len(parents) == 2 and parents[1] in labels  # whose keys include `to` and `sd`
    if (
        len(parents) == 2
        and parents[0] in ("grid", "sample")
        and (is_of_entry or (last not in _SHAPE_KEYS and not is_scenario))
    ):
        axes = config.get(parents[0])
        if not (isinstance(axes, dict) and isinstance(axes.get(parents[1]), dict)):
            parents, last = parents[:1], f"{parents[1]}.{last}"  # a parameter with its component's name
    node = config
    for part in parents:
        if node.get(part) is None:
            node[part] = {}
        node = node[part]
        if not isinstance(node, dict):
            raise InputError(
                f"Cannot set {key}, since {part} has no keys. Set {'.'.join(parents)} as a whole."
            )
    return node, last


def _remove(config: dict[str, Any], key: str) -> None:
    parent, last = _locate(config, key)
    if last not in parent:
        raise InputError(f"Cannot remove {key}: the config does not set it.")
    del parent[last]


def _refuse_shadowed(config: dict[str, Any], keys: set[str]) -> None:
    """An axis or the sample wins over a fixed value, which would make an override vanish in silence."""
    for key, place in itertools.product(keys, ("grid", "sample")):
        group, _, name = key.rpartition(".")
        varied = config.get(place)
        if key.startswith(("grid.", "sample.", "cluster.", "precision.")) or not isinstance(varied, dict):
            continue
        label = group.rpartition(".")[2] if group.rpartition(".")[2] in labels_in(config) else ""
        for axis, written in varied.items():
            # With its settings as they are written: `x`, `model.x` or `model: {x: …}`.
            scenarios = written.values() if is_scenarios(written) else [{axis: written}]
            settings = (
                {k: v for k, v in (each or {}).items() if not label or k != name} for each in scenarios
            )
            if all(_sets(each, label or group, name) for each in settings):
                raise InputError(
                    f"{key} would have no effect, since {place}.{axis} sets it throughout this sweep. "
                    f"Write '{place}.{axis}=…', or remove that with '~{place}.{axis}'."
                )


def _sets(settings: dict[str, Any], group: str, name: str) -> bool:
    inner = settings.get(group)
    return name in settings or f"{group}.{name}" in settings or (isinstance(inner, dict) and name in inner)
