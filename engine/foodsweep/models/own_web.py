"""What models that draw their own links take from the web source: its size alone."""

import dataclasses

from foodsweep.components import Idle, parameters_of
from foodsweep.errors import InputError
from foodsweep.webs.generator import WebGenerator
from foodsweep.webs.source import GivenWebs, WebSource

_HONORED = {"richness", "connectance", *parameters_of(WebSource)}


def connectance_of(source: WebSource) -> float:
    """The connectance asked of a generator, or that of a given web."""
    if isinstance(source, GivenWebs):
        return source.web.links / source.web.richness**2
    assert isinstance(source, WebGenerator), "check_size_source comes first"
    return source.connectance


def check_size_source(model: str, source: WebSource) -> None:
    """Refuse a source without a size, and generator options that the model would ignore in silence."""
    if isinstance(source, GivenWebs):
        return
    if not isinstance(source, WebGenerator):
        raise InputError(f"model={model} needs a richness and a connectance. Use a built-in web.")
    for field in dataclasses.fields(source):
        if field.name not in _HONORED and getattr(source, field.name) != field.default:
            raise InputError(
                f"model={model} draws its own links and takes only richness and connectance from the "
                f"generator, so web.{field.name} would have no effect. Leave it out."
            )


def idle_with_own_links(model: str) -> Idle:
    yield "web web.cannibalism", f"the model {model} draws its own links, and none from a species to itself"
