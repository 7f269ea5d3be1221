"""Copies of the objects that every replicate makes anew."""

from typing import Any, TypeVar

Kind = TypeVar("Kind")


def copy_with(original: Kind, /, **changes: Any) -> Kind:
    """`dataclasses.replace` in a tenth of its time. It checks nothing, and keeps all that was cached."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    return copy
