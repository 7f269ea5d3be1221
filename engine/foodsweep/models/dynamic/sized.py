"""Body masses and efficiencies, for the models whose rates follow body mass."""

import contextlib
import math
from typing import ClassVar

import numpy as np

from foodsweep.core.components import Idle, Parts, is_built_in, parameter
from foodsweep.core.streams import is_of_a_replicate, rewound, side_stream
from foodsweep.errors import InputError
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.arrays import Floats, largest
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.generators.body_mass import MassGenerator
from foodsweep.webs.generators.motif import Motif
from foodsweep.webs.source import GivenWebs, WebSource, without_self_links
from foodsweep.webs.structure.trophic import shortest_levels
from foodsweep.webs.web import Web

WILLIAMS_2004 = (
    "Williams, R. J. & Martinez, N. D. (2004). Limits to trophic levels and omnivory in complex food webs: "
    "theory and data. The American Naturalist 163, 458–468."
)
# Loops can give trophic levels in the hundreds. Powers of masses within e^±138, or 1e±60, stay finite.
_LARGEST_LOG_MASS = 138.0


class SizedModel(DynamicModel):
    """A dynamic model whose rates follow body mass, in units of a typical producer's.

    m = Z^(trophic level − 1), times a log-normal scatter for consumers. Masses that the web brings take
    precedence. They are divided by the geometric mean of the producers' known masses; if there is none, by
    the factor that puts them on Z^(trophic level − 1) on average. Unknown masses follow the formula.
    """

    # The efficiencies on producers and on animals, where no parameter sets them.
    usual_efficiencies: ClassVar[tuple[float, float]] = (0.45, 0.85)

    mass_ratio: float = parameter(10.0, "Z: body mass of a consumer over that of its resource", above=0)
    mass_level: str = parameter(
        "prey_averaged",
        "the trophic level that sets a mass: 1 + the mean of the prey's, 1 + the shortest chain to a "
        "producer, or the mean of those two",
        choices=("prey_averaged", "shortest", "short_weighted"),
        citations={"shortest": WILLIAMS_2004, "short_weighted": WILLIAMS_2004},
    )
    mass_scatter: float = parameter(
        0.0, "standard deviation of a consumer's log10 mass about its trophic level's", minimum=0, maximum=10
    )
    use_web_masses: bool = parameter(True, "take body masses from the web's file where it has them")
    efficiency: float | None = parameter(
        None, "assimilation efficiency on all food, unless set for one kind", above=0, maximum=1
    )
    herbivore_efficiency: float | None = parameter(
        None, "efficiency on producers; unset, it is `efficiency`, or else 0.45", above=0, maximum=1
    )
    carnivore_efficiency: float | None = parameter(
        None, "efficiency on animals; unset, it is `efficiency`, or else 0.85", above=0, maximum=1
    )

    def assimilation(self, web: Web) -> Floats:
        """The efficiency on each resource, or on each link if the web's own are used."""
        on_producers = self.herbivore_efficiency or self.efficiency or self.usual_efficiencies[0]
        on_animals = self.carnivore_efficiency or self.efficiency or self.usual_efficiencies[1]
        usual = np.where(web.producers, on_producers, on_animals)
        usual = usual[:, None] if usual.ndim > 1 else usual  # a stack's first axis is not the consumers'
        return np.asarray(self.from_web("use_web_efficiencies", web, usual))

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if self.herbivore_efficiency and self.carnivore_efficiency:
            yield "efficiency", "herbivore_efficiency and carnivore_efficiency take its place"
        if not self.derives_masses(cell.web):
            reason = "the web's own masses are used, unless use_web_masses is false"
            yield "mass_ratio mass_level mass_scatter", reason
        elif self.mass_ratio == 1:
            yield "mass_level", "mass_ratio is 1"
        if isinstance(cell.web, GivenWebs) and cell.web.web.masses is None:
            yield "use_web_masses", "the web has no body masses"
        elif isinstance(cell.web, WebGenerator | Motif) and "masses" not in cell.web.provides:
            yield "use_web_masses", "these generated webs have no body masses"

    def derives_masses(self, source: WebSource) -> bool:
        """Whether some species of the source's webs can get its mass from its trophic level."""
        if not self.use_web_masses:
            return True
        if isinstance(source, GivenWebs):
            return source.web.masses is None or not (source.web.masses > 0).all()
        return not isinstance(source, MassGenerator)

    def check_source(self, source: WebSource) -> None:
        super().check_source(source)
        if not isinstance(source, GivenWebs):
            return
        web = source.web if source.cannibalism else without_self_links(source.web)
        is_weighed = web.masses > 0 if self.use_web_masses and web.masses is not None else np.False_
        if (unfed := np.flatnonzero(np.isnan(web.trophic_levels) & ~is_weighed)).size:
            name = web.names[unfed[0]] if web.names else unfed[0]
            detritus = "" if web.living is None else " If it lives on detritus, set web.keep_nonliving=true."
            raise InputError(
                f"In the web '{web.label}', no food chain links species {name} to a producer, so it has no "
                "trophic level to take a mass from. Give its mass, check the web's orientation, or add the "
                "missing link." + detritus
            )

    def mass_levels(self, web: Web) -> Floats:
        """The trophic levels that `mass_level` names."""
        if self.mass_level == "prey_averaged":
            return web.trophic_levels
        shortest = shortest_levels(web.adjacency)
        return shortest if self.mass_level == "shortest" else (shortest + web.trophic_levels) / 2

    def body_masses(self, web: Web, rng: np.random.Generator) -> Floats:
        logs = math.log(self.mass_ratio) * (self.mass_levels(web) - 1.0)
        if logs.size and not largest(np.abs(logs)) <= _LARGEST_LOG_MASS:
            logs = logs.clip(-_LARGEST_LOG_MASS, _LARGEST_LOG_MASS)
        expected = masses = np.exp(logs)
        if self.mass_scatter:
            with self._stream_of("mass_scatter", rng) as stream:
                scatter = self.mass_scatter * stream.standard_normal(web.richness)
            masses = expected * 10 ** (scatter * ~web.producers)
        if self.use_web_masses and web.masses is not None and (known := web.masses > 0).any():
            anchors = known & web.producers if (known & web.producers).any() else known & ~np.isnan(expected)
            ratios = web.masses[anchors] / expected[anchors] if anchors.any() else web.masses[known].min()
            unit = np.exp(np.log(ratios).mean())
            masses = np.where(known, web.masses / unit, masses)
        return masses

    @property
    def _sole_draw(self) -> str | None:
        """The parameter that may draw from the model's own stream, since the recipe draws nothing there."""
        return None

    def _stream_of(
        self, name: str, rng: np.random.Generator
    ) -> contextlib.AbstractContextManager[np.random.Generator]:
        """The generator for a spread that draws nothing at 0, and so must leave `rng` where it was.

        The sole draw takes the next numbers of `rng`, as stored sweeps did. A user's recipe might draw those
        same numbers again, so there every spread has a side stream.
        """
        hooks = type(self).coefficients, type(self).body_masses
        if name == self._sole_draw and all(map(is_built_in, hooks)) and is_of_a_replicate(rng):
            return rewound(rng)
        return contextlib.nullcontext(side_stream(rng, name))
