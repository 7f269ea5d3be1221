"""YAML files as people save them."""

from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from foodsweep.errors import InputError
from foodsweep.readers.text import decode

MAX_BYTES = 1_000_000
_MOST_NODES = 200_000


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
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path} must hold keys and values, such as 'replicates: 100'.")
        _refuse_expansion(root, path)
        return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(text)))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Check the YAML there."
        raise InputError(f"{path}{line}: {error.problem}. {hint}") from None
    except (yaml.YAMLError, OmegaConfBaseException, RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a usable YAML file: {str(error).splitlines()[0]}") from None


def _refuse_expansion(root: yaml.Node, path: Path) -> None:
    """Aliases let a few lines stand for billions of values."""
    waiting = [root]
    for _ in range(_MOST_NODES):
        if not waiting:
            return
        node = waiting.pop()
        if isinstance(node, yaml.MappingNode):
            waiting += [value for _, value in node.value]
        elif isinstance(node, yaml.SequenceNode):
            waiting += node.value
    raise InputError(f"{path} expands to more than {_MOST_NODES:,} values. Write long axes as ranges.")
