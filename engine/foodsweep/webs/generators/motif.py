"""The small textbook webs."""

import itertools

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.webs.source import WebSource
from foodsweep.webs.web import Web

# Each species' prey, from the bottom up.
DIETS: dict[str, dict[str, tuple[str, ...]]] = {
    "omnivory": {"producer": (), "herbivore": ("producer",), "omnivore": ("producer", "herbivore")},
    "competition": {"producer": (), "herbivore 1": ("producer",), "herbivore 2": ("producer",)},
    "apparent_competition": {"producer 1": (), "producer 2": (), "herbivore": ("producer 1", "producer 2")},
    "diamond": {
        "producer": (),
        "herbivore 1": ("producer",),
        "herbivore 2": ("producer",),
        "predator": ("herbivore 1", "herbivore 2"),
    },
}


class Motif(WebSource):
    """One small web, the same in every replicate: a chain, omnivory, competition, or a diamond.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.Motif(motif="omnivory").generate(rng)
    >>> web.names, web.trophic_levels.tolist()
    (('producer', 'herbivore', 'omnivore'), [1.0, 2.0, 2.5])
    """

    motif: str = parameter("chain", "which web", choices=("chain", *DIETS))
    chain_species: int = parameter(3, "number of species in the chain", minimum=2, maximum=100)

    @property
    def _diets(self) -> dict[str, tuple[str, ...]]:
        if self.motif != "chain":
            return DIETS[self.motif]
        names = [f"level {level + 1}" for level in range(self.chain_species)]
        return {names[0]: (), **{upper: (lower,) for lower, upper in itertools.pairwise(names)}}

    def original(self, rng: np.random.Generator) -> Web:
        diets = self._diets
        links = np.array([[name in prey for name in diets] for prey in diets.values()])
        return Web(links, self.motif, names=tuple(diets))

    @property
    def original_richness(self) -> int:
        return len(self._diets)

    @property
    def deterministic(self) -> bool:
        return not self.alters_at_random

    @property
    def provides(self) -> frozenset[str]:
        return frozenset({"names"})

    def validate(self) -> None:
        self._check_room_for_twins()

    def idle_parameters(self, cell: Parts) -> Idle:
        yield "cannibalism", "no motif has a cannibal"
        if self.motif != "chain":
            yield "chain_species", "motif is not chain"
