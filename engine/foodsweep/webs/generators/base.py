"""What all structural generators share: their size, and the conditions that a drawn web must meet."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from foodsweep.core.components import parameter
from foodsweep.errors import InputError, NoWebError
from foodsweep.numerics.arrays import Bools, Floats, Ints, real_array
from foodsweep.numerics.blocks import TABLE_ROWS, strong_blocks
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.flags import flags_from
from foodsweep.numerics.philox import Generators
from foodsweep.webs.source import WebSource, nearest_whole
from foodsweep.webs.structure.trophic import mark_fed
from foodsweep.webs.web import MAX_RICHNESS, Web, Webs, bare_web

Traits = TypeVar("Traits")


class WebGenerator(WebSource):
    """The base of generators, which draw webs until one meets the conditions. A subclass defines `adjacency`.

    One condition always holds: every species has a food chain down to a producer.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> class Downward(foodsweep.WebGenerator):
    ...     def adjacency(self, rng):
    ...         chance = self.expected_links / (self.richness * (self.richness - 1) / 2)
    ...         return np.tril(rng.random((self.richness, self.richness)) < chance, -1)
    >>> Downward(richness=10, connectance=0.2, link_tolerance=0).generate(np.random.default_rng(1)).links
    20
    """

    # Whether `adjacency` also takes `Generators`. It is not inherited, since a subclass has hooks of its own.
    _draws_stacks: ClassVar[bool] = False

    richness: int = parameter(20, "number of species, S", minimum=2, maximum=MAX_RICHNESS)
    connectance: float = parameter(0.15, "expected links over richness squared, L/S²", above=0, below=1)
    link_tolerance: float | None = parameter(
        None, "redraw unless the number of links is within this share of the expected one", minimum=0
    )
    connected: bool = parameter(False, "redraw unless the web is one piece, with no isolated species")
    max_attempts: int = parameter(
        10_000, "webs drawn before the replicate ends as no_web", minimum=1, maximum=10_000_000
    )

    def adjacency(self, rng: np.random.Generator) -> Bools:
        """One draw of the links. The base class checks the conditions, and draws again if need be.

        Parameters
        ----------
        rng
            The NumPy generator to draw all random numbers from.

        Returns
        -------
        numpy.ndarray
            A square array of `richness` rows, true where the row's species eats the column's.
        """
        raise TypeError(f"{type(self).__name__} must define adjacency(self, rng).")

    @property
    def expected_links(self) -> float:
        """The mean number of links that is asked for: connectance × richness²."""
        return self.connectance * self.richness**2

    @property
    def most_links(self) -> float:
        """The most links that its rules can be asked for. At least one species eats nothing."""
        return (self.richness - 1) * self.richness

    @property
    def original_richness(self) -> int:
        return self.richness

    @cached_property
    def link_range(self) -> tuple[int, int]:
        """The fewest and the most links allowed. The whole number nearest the target is always allowed."""
        if self.link_tolerance is None:
            return 0, self.richness**2
        target = self.expected_links
        slack = min(self.link_tolerance * target, self.richness**2) + 1e-9
        nearest = nearest_whole(target)
        return min(math.ceil(target - slack), nearest), max(math.floor(target + slack), nearest)

    def validate(self) -> None:
        self._check_room_for_twins()
        if self.expected_links > self.most_links + 1e-9:
            raise InputError(
                f"connectance {self.connectance:g} asks for {self.expected_links:g} links, but "
                f"{type(self).__name__} can average at most {self.most_links:g} at richness "
                f"{self.richness}. Lower connectance to "
                f"{math.floor(1e4 * self.most_links / self.richness**2) / 1e4:g} or less."
            )
        wanted = nearest_whole(self.expected_links) if self.link_tolerance is None else self.link_range[1]
        if self.connected and wanted < self.richness - 1:
            raise InputError(
                f"connected=true needs {self.richness - 1} links for richness {self.richness}, but "
                f"connectance {self.connectance:g} gives {self.expected_links:g}. Raise connectance to "
                f"{math.ceil(1e4 * (self.richness - 1) / self.richness**2) / 1e4:g}, or set "
                "web.connected=false."
            )

    def beta_shares(self, rng: np.random.Generator, mean: float) -> Floats:
        """One Beta(1, β) value a species, with β set to give this mean."""
        return rng.beta(1.0, max(1 / mean - 1, 1e-12), self.richness)

    def whole_producers(self, producers: float) -> int:
        """A number of producers, which an expression such as 0.25 * richness may leave fractional."""
        count = max(1, nearest_whole(producers))
        if count >= self.richness:
            raise InputError(f"producers must be fewer than richness ({self.richness}), not {producers:g}.")
        return count

    def original(self, rng: np.random.Generator) -> Web:
        return bare_web(self.accepted_adjacency(rng))

    def _generate_each(self, rngs: Generators) -> Webs:
        """What `generate` gives with each generator, where that is only links."""
        if self.alters_at_random or not vars(type(self)).get("_draws_stacks"):
            return Webs(np.array([self.generate(rng).adjacency for rng in rngs]))
        draw: Any = self.adjacency
        adjacencies = draw(rngs)
        wanted = self._rejected(adjacencies)
        for _ in range(1, self.max_attempts):
            if not len(wanted):
                break
            drawn = draw(rngs.among(wanted))
            rejected = self._rejected(drawn)
            adjacencies[wanted], wanted = drawn, wanted[rejected]
        if len(wanted):
            raise self._no_web()
        return Webs(adjacencies)

    def accepted_adjacency(self, rng: np.random.Generator) -> Bools:
        """The first draw that meets the conditions."""
        return self.first_accepted(lambda: (self._checked(self.adjacency(rng)), None))[0]

    def first_accepted(self, draw: Callable[[], tuple[Bools, Traits]]) -> tuple[Bools, Traits]:
        """Call `draw`, which gives links and the traits behind them, until the links meet the conditions."""
        for _ in range(self.max_attempts):
            adjacency, traits = draw()
            adjacency = np.ascontiguousarray(adjacency, np.bool_)
            if not len(self._rejected(adjacency[None])):
                return adjacency, traits
        raise self._no_web()

    def _no_web(self) -> NoWebError:
        return NoWebError(f"none of {self.max_attempts} webs met the generator's conditions")

    def _rejected(self, adjacencies: Bools) -> Ints:
        """The places of the draws that fail. Without `cannibalism`, self-links are first removed in place."""
        places, fed = np.empty(len(adjacencies), np.int64), np.empty(adjacencies.shape[1], np.bool_)
        count = _list_unfit(adjacencies, self.cannibalism, *self.link_range, fed, places)
        return places[: _add_divided(adjacencies, places, count) if self.connected else count]

    def _checked(self, drawn: Any) -> Bools:
        shape = self.richness, self.richness
        if type(drawn) is np.ndarray and drawn.dtype == np.bool_ and drawn.shape == shape:
            return drawn.copy()  # a user's generator may hand out an array that it keeps
        return np.ascontiguousarray(real_array(drawn, shape, f"{type(self).__name__}.adjacency") != 0)


@kernel(_nrt=False)
def _list_unfit(
    adjacencies: Bools, cannibalism: bool, fewest: int, most: int, fed: Bools, places: Ints
) -> int:
    """List and count the webs with too few or too many links, or with a species that is not fed."""
    size, count = adjacencies.shape[1], 0
    for web in range(len(adjacencies)):
        eats, links = flags_from(adjacencies, web * size * size), 0
        for species in range(size):
            eats[species * (size + 1)] &= cannibalism
        for pair in range(size * size):
            links += eats[pair]
        places[count] = web
        count += not fewest <= links <= most or mark_fed(eats, size, flags_from(fed, 0)) < size
    return count


@kernel()
def _add_divided(adjacencies: Bools, places: Ints, count: int) -> int:
    """Add the webs of several pieces to the first `count` places, which ascend. Returns their new count."""
    size, listed, passed = adjacencies.shape[1], count, 0
    undirected, table = np.empty((size, size)), np.empty((TABLE_ROWS, size), np.int64)
    for web in range(len(adjacencies)):
        if passed < listed and places[passed] == web:
            passed += 1
            continue
        for one in range(size):
            for other in range(size):
                undirected[one, other] = adjacencies[web, one, other] | adjacencies[web, other, one]
        if strong_blocks(undirected, table) > 1:
            places[count], count = web, count + 1
    return count


@kernel()
def add_prey(diet: Bools, pool: Bools, wanted: int, rng: np.random.Generator) -> int:
    """Add up to `wanted` new prey from `pool` to `diet`, uniformly. Returns how many are still wanted."""
    left = 0
    for species in range(len(diet)):
        left += pool[species] > diet[species]
    for species in range(len(diet)):
        if wanted > 0 and pool[species] > diet[species]:
            if rng.random() * left < wanted:
                diet[species] = True
                wanted -= 1
            left -= 1
    return wanted
