"""Overrides in Hydra's grammar, applied to a composed config."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from foodsweep.core import catalog
from foodsweep.errors import InputError
from foodsweep.sweep.config.yaml_files import read_yaml

CHOSEN_GROUPS = ("web", "model", "null_model", "cluster")
_FREE_TEXT = {"path", "rename", "layers", "web_name", "address"}


def key_of(override: str) -> str:
    return override.partition("=")[0].strip().lstrip("+~")


def apply_overrides(config: dict[str, Any], overrides: Iterable[str]) -> None:
    """Change `config` in place. Components are chosen first, as in Hydra, wherever they stand."""
    overrides = list(overrides)
    for override in sorted(overrides, key=lambda text: key_of(text) not in CHOSEN_GROUPS):
        key, text = key_of(override), override.partition("=")[2].strip()
        if override.startswith("~"):
            _remove(config, key)
        elif "=" not in override or not key:
            raise InputError(f"'{override}' is not an override. Write KEY=VALUE, such as replicates=100.")
        elif key in CHOSEN_GROUPS:
            _choose(config, key, _parse(key, text))
        else:
            parent, last = _locate(config, key)
            parent[last] = _parse(key, text)
    _refuse_shadowed(config, {key_of(text) for text in overrides if not text.startswith("~")})


def _parse(key: str, text: str) -> Any:
    name = key.rpartition(".")[2]
    if "${" in text or (name in _FREE_TEXT and text != "null" and not text.startswith(("[", "'", '"'))):
        return text
    if re.match(r"(range|interval)\(", text):
        raise InputError(
            f"Hydra's {text} is for multirun, and leaves out its end. Write "
            f"'grid.{name}={{from:5,to:100,step:5}}' with your numbers; both ends are then included."
        )
    try:
        parsed = OverridesParser.create().parse_override(f"value={text}")
    except HydraException:
        return _parse_leniently(key, text)
    if not parsed.is_sweep_override():
        return parsed.value()
    if parsed.is_choice_sweep() and (key.startswith("grid.") or key == "metrics"):
        return list(parsed.sweep_iterator())
    raise InputError(
        f"{key}={text} is Hydra's multirun syntax. For an axis, write 'grid.{name}=[{text}]'; "
        "numbers take a decimal point, not a comma."
    )


def _parse_leniently(key: str, text: str) -> Any:
    """Hydra's grammar has no accents or brackets in plain text; paths and expressions have both."""
    if not text.startswith(("[", "{")):
        return text
    try:
        return yaml.safe_load(text)
    except yaml.YAMLError:
        raise InputError(
            f"Cannot read {key}={text}. Close its brackets, and quote it for the shell."
        ) from None


def _choose(config: dict[str, Any], group: str, value: Any) -> None:
    before = config.get(group) or {}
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


def _locate(config: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    *parents, last = key.split(".")
    if parents[:1] == ["metrics"]:
        parents[0] = "metric_options"
    if len(parents) == 2 and parents[0] == "grid" and last not in ("from", "to", "step", "num", "scale"):
        parents, last = ["grid"], f"{parents[1]}.{last}"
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
    """An axis wins over a fixed value, which would make an override vanish in silence."""
    grid = config.get("grid")
    for key in keys:
        group, _, name = key.rpartition(".")
        for axis in (key, name) if group not in ("grid", "cluster") and isinstance(grid, dict) else ():
            if axis in (grid or {}):
                raise InputError(
                    f"{key} would have no effect, since {axis} is an axis of this sweep. "
                    f"Write 'grid.{axis}=[…]', or remove the axis with '~grid.{axis}'."
                )
