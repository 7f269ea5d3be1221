"""What saturating models offer beside a recipe: non-trophic layers, rewiring and adaptive foraging."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.core.copies import copy_with
from foodsweep.core.streams import rewound
from foodsweep.errors import InputError
from foodsweep.models.dynamic.adaptive_foraging import adaptation_rates
from foodsweep.models.dynamic.rewiring import Foraging, Rewiring
from foodsweep.models.dynamic.sized import SizedModel
from foodsweep.numerics.arrays import Floats, real_array
from foodsweep.solver.coefficients import Coefficients, Layers
from foodsweep.solver.problem import Dynamics
from foodsweep.webs.generators.body_mass import Adbm, profit_order
from foodsweep.webs.layers import LAYERS, drawn_links
from foodsweep.webs.web import Web

_REWIRING_SOURCES = {
    "diet_similarity": "Gilljam, D., Curtsdotter, A. & Ebenman, B. (2015). Adaptive rewiring aggravates the "
    "effects of species loss in ecosystems. Nature Communications 6, 8412.",
    "diet_overlap": "Staniczenko, P. P. A., Lewis, O. T., Jones, N. S. & Reed-Tsochas, F. (2010). Structural "
    "dynamics and robustness of food webs. Ecology Letters 13, 891–899.",
    "adbm": citations.PETCHEY,
}
_USUAL_FORAGING = Adbm()


def _density(layer: str) -> float:
    meaning = f"share of the possible links of {layer}, {LAYERS[layer]}, that is drawn"
    return parameter(0.0, meaning, minimum=0, maximum=1)  # type: ignore[no-any-return]


def _intensity(effect: str) -> float:
    return parameter(1.0, f"σ: {effect}, for a unit of the giver", units="1/biomass", minimum=0)  # type: ignore[no-any-return]


class SaturatingModel(SizedModel):
    """A model with body masses and saturating feeding. A subclass defines only `coefficients`."""

    takes_layers: ClassVar[bool] = True
    # Whether the recipe divides a consumer's attack and saturation by its number of prey.
    shares_effort: ClassVar[bool] = True

    facilitation_density: float = _density("facilitation")
    facilitation_intensity: float = _intensity("rise in a producer's growth rate")
    refuge_density: float = _density("refuge")
    refuge_intensity: float = _intensity("shelter from all consumers")
    interference_density: float = _density("interference")
    interference_intensity: float = _intensity("interference by another consumer")
    competition_density: float = _density("competition")
    competition_intensity: float = _intensity(
        "share of a producer's net growth that is lost for lack of space"
    )
    rewiring: str = parameter(
        "none",
        "the rule by which consumers take new prey after an extinction",
        choices=("none", *_REWIRING_SOURCES),
        citations=_REWIRING_SOURCES,
    )
    rewiring_cost: float = parameter(0.0, "share by which a new link is weaker", minimum=0, below=1)
    rewiring_preferences: str = parameter(
        "initial",
        "w: one over the number of prey at the start, or of those alive, or 0.9 on one prey",
        choices=("initial", "current", "specialist"),
    )
    rewiring_abundance: str = parameter(
        "mass",
        "whether the rule adbm takes abundances from body masses or from biomasses",
        choices=("mass", "biomass"),
    )
    adaptive_share: float = parameter(
        0.0, "share of the consumers that shift their foraging efforts", minimum=0, maximum=1
    )
    adaptation_rate: float = parameter(0.25, "κ: speed of that shift, relative to the gain", above=0)

    def validate(self) -> None:
        if self.adaptive_share and self.rewiring != "none":
            raise InputError(
                "Rewiring and adaptive foraging both decide a consumer's preferences. "
                "Set rewiring=none or adaptive_share=0."
            )

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        for layer in LAYERS:
            if layer in cell.web.provides:
                yield f"{layer}_density", f"the web brings its own links of {layer}"
            elif not getattr(self, f"{layer}_density"):
                yield f"{layer}_intensity", f"{layer}_density is 0, and the web brings no such links"
            if not getattr(self, f"{layer}_intensity"):
                yield f"{layer}_density", f"{layer}_intensity is 0"
        if self.rewiring == "none":
            yield "rewiring_*", "rewiring is none"
        elif self.rewiring != "adbm":
            yield "rewiring_abundance", "rewiring is not adbm"
        if not self.adaptive_share:
            yield "adaptation_rate", "adaptive_share is 0"

    @cached_property
    def _adds_nothing(self) -> bool:
        densities = (getattr(self, f"{name}_density") for name in LAYERS)
        return self.rewiring == "none" and not self.adaptive_share and not any(densities)

    def _equations(self, web: Web, sized: Web, rng: np.random.Generator) -> Dynamics:
        if (
            self._adds_nothing
            and web.facilitation is web.refuge is web.interference is web.competition is None
        ):
            return self.coefficients(sized, rng)
        before_recipe = rng.bit_generator.state if self.rewiring != "none" else None
        plain = self.coefficients(sized, rng)
        if not isinstance(plain, Coefficients):
            raise InputError(
                f"{type(self).__name__}.coefficients must return Coefficients, not {type(plain).__name__}."
            )
        # Each addition has its own random numbers, so that switching one on moves no other draw.
        with rewound(rng):
            drawn = rng.integers(2**63, size=6).tolist()
        seeds = dict(zip((*LAYERS, "adaptation", "rewiring"), drawn, strict=True))
        used = [name for name in LAYERS if getattr(web, name) is not None or getattr(self, f"{name}_density")]
        matrices = {name: self._layer(web, name, seeds[name]) for name in used}
        if acting := {name: matrix for name, matrix in matrices.items() if matrix.any()}:
            plain = copy_with(plain, layers=Layers(**acting))
        if self.adaptive_share:
            chooser = np.random.default_rng(seeds["adaptation"])
            rates = adaptation_rates(web, self.adaptive_share, self.adaptation_rate, chooser)
            return copy_with(plain, adaptation=rates)
        if self.rewiring != "none":
            return self._with_rewiring(web, sized, plain, rng, before_recipe, seeds["rewiring"])
        return plain

    def _layer(self, web: Web, name: str, seed: int) -> Floats:
        links = getattr(web, name)
        if links is None:
            links = drawn_links(web, name, getattr(self, f"{name}_density"), np.random.default_rng(seed))
        return np.asarray(
            getattr(self, f"{name}_intensity") * real_array(links, web.adjacency.shape, f"The web's {name}")
        )

    def _with_rewiring(
        self, web: Web, sized: Web, plain: Coefficients, rng: np.random.Generator, before: Any, seed: int
    ) -> Coefficients:
        """The rates of new links come from the recipe, for a web in which every consumer eats everything."""
        links, everything = web.adjacency, np.repeat(~web.producers[:, None], web.richness, axis=1)
        known = {"producers": web.producers, "trophic_levels": web.trophic_levels}
        # The web's own efficiencies say nothing of new links.
        full = copy_with(sized, adjacency=everything, efficiencies=None, **known)
        vars(full).pop("links", None)
        with rewound(rng):
            rng.bit_generator.state = before  # the recipe draws what it drew for the web itself
            possible = self.coefficients(full, rng)
        assert isinstance(possible, Coefficients)
        old, new = (links.sum(axis=1, keepdims=True), web.richness) if self.shares_effort else (1, 1)
        kept = new * (1 - self.rewiring_cost)
        rule = Rewiring(
            rule=self.rewiring,
            preferences=self.rewiring_preferences,
            seed=seed,
            web=web,
            attack=np.ascontiguousarray(np.where(links, old * plain.attack, kept * possible.attack)),
            saturation=np.ascontiguousarray(
                np.where(links, old * plain.saturation, kept * possible.saturation)
            ),
            shares_effort=self.shares_effort,
            foraging=self._foraging(web, sized) if self.rewiring == "adbm" else None,
            links=links,
            alive=np.ones(web.richness, np.bool_),
            favourites=np.full(web.richness, -1),
        )
        efficiency = np.where(links, plain.efficiency, possible.efficiency)
        ruled = copy_with(plain, efficiency=efficiency, rewiring=rule)
        # Other preferences start as the recipe's own.
        return rule.after(ruled, np.ones(web.richness)) if rule.preferences == "specialist" else ruled

    def _foraging(self, web: Web, sized: Web) -> Foraging:
        """A web of the diet breadth model keeps its own rates. Any other gets the usual constants."""
        masses, encounters, handling = web.masses, web.encounter_rates, web.handling_times
        if masses is None or encounters is None or handling is None:
            assert sized.masses is not None
            masses = sized.masses
            encounters, handling = _USUAL_FORAGING.rates(masses)
        if by_biomass := self.rewiring_abundance == "biomass":
            usual = masses**_USUAL_FORAGING.density_exponent if web.abundances is None else web.abundances
            encounters = encounters / (usual * masses)
        masses, encounters, handling = (
            np.ascontiguousarray(x, np.float64) for x in (masses, encounters, handling)
        )
        return Foraging(
            np.ascontiguousarray(profit_order(masses, handling), np.int64),
            masses,
            encounters,
            handling,
            by_biomass,
        )
