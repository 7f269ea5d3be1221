"""The rules of `rewiring`, compiled, as an event that a run meets at each extinction."""

import math
from typing import Any

import numpy as np

from foodsweep.core.copies import copy_with
from foodsweep.numerics import pcg
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.records import Count, Counts, Numbers, RecordType, pointer, record, viewer
from foodsweep.numerics.vectors import shifted
from foodsweep.solver.workspace.fields import Workspace, inner, now, outer
from foodsweep.solver.workspace.hooks import EXTINCTION, RESTART, Hook, hook
from foodsweep.solver.workspace.packing import relink, unpack

RULES = ("diet_similarity", "diet_overlap", "adbm")
PREFERENCES = ("initial", "current", "specialist")
SIMILARITY, OVERLAP, PROFIT = INITIAL, CURRENT, SPECIALIST = range(3)
FAVOURED = 0.9  # a specialist's preference for its favourite
SAME_LEVEL = 1e-9  # trophic levels that differ by less are equal but for rounding


@record
class Diets(RecordType):
    """Matrices have axes (consumer, resource). Truth values are whole numbers."""

    species: Count
    rule: Count
    preferences: Count
    shares_effort: Count
    seed: Count
    first_links: Counts  # of the web
    levels: Numbers
    possible_attack: Numbers  # see `Rewiring`
    possible_saturation: Numbers
    order: Counts  # with the next four, see `Foraging`
    masses: Numbers
    encounters: Numbers
    handling: Numbers
    by_biomass: Count
    at_start: Counts  # the next three, one after another, for a run that begins again
    links: Counts
    alive: Counts  # as the rule last saw them
    favourites: Counts
    biomass: Numbers  # that the rule is to act on; in a run, the workspace's `web_state`
    attack: Numbers  # these two follow from the links
    saturation: Numbers
    before: Counts  # the links before the rule acts
    marks: Counts
    candidates: Counts
    generator: Counts
    is_changed: Count


_diets_at = viewer(Diets)


class RewiringHook(Hook):
    def __init__(self, rewiring: Any) -> None:
        self._rewiring, web, size = rewiring, rewiring.web, rewiring.web.richness
        at_start = np.concatenate(
            [rewiring.links.ravel(), rewiring.alive, rewiring.favourites], dtype=np.int64
        )
        self._now, self._rates = at_start.copy(), np.zeros((2, size, size))
        scratch = dict.fromkeys(("marks", "candidates", "generator"), size + pcg.WORDS) | {"before": size**2}
        fields = {"links": self._now, "alive": self._now[-2 * size :], "favourites": self._now[-size:]}
        fields |= {"possible_attack": rewiring.attack, "possible_saturation": rewiring.saturation}
        fields |= {"attack": self._rates[0], "saturation": self._rates[1]}
        fields |= {
            "first_links": web.adjacency.astype(np.int64, order="C"),
            "levels": np.array(web.trophic_levels),
        }
        super().__init__(
            Diets,
            {RESTART: _begin, EXTINCTION: _at_extinction},
            scratch,
            species=size,
            rule=RULES.index(rewiring.rule),
            preferences=PREFERENCES.index(rewiring.preferences),
            shares_effort=rewiring.shares_effort,
            seed=rewiring.seed,
            at_start=at_start,
            **fields,
            **(rewiring.foraging._asdict() if rewiring.foraging else {}),
        )

    def act_on(self, biomass: Floats) -> None:
        _act_on(self.block, np.array(biomass, np.float64))

    def updated(self, dynamics: Any) -> Any:
        size, (attack, saturation) = self._rewiring.web.richness, self._rates.copy()
        links, alive = self._now[: -2 * size].reshape(size, size) > 0, self._now[-2 * size : -size] > 0
        rule = copy_with(self._rewiring, links=links, alive=alive, favourites=self._now[-size:].copy())
        return copy_with(dynamics, attack=attack, saturation=saturation, rewiring=rule)


@inner
def _drawn(diets: Diets, count: int) -> Any:
    return diets.candidates[pcg.below(diets.generator, count)]


@inner
def _living_prey(diets: Diets, links: Any, consumer: int, other_than: int) -> int:
    """List them as the candidates, and count them."""
    count = 0
    for prey in range(diets.species):
        diets.candidates[count] = prey
        count += links[consumer * diets.species + prey] & (diets.biomass[prey] > 0) & (prey != other_than)
    return count


@inner
def _by_similarity(diets: Diets) -> None:
    """A consumer with no other prey than itself adopts one from the species most like it in diet."""
    size, first = diets.species, diets.first_links
    for orphan in range(size):
        if not diets.biomass[orphan] > 0 or _living_prey(diets, diets.before, orphan, orphan):
            continue
        best, tied, breadth = -1.0, 0, 0
        for prey in range(size):
            breadth += first[orphan * size + prey]
        for model in range(size if breadth else 0):
            if diets.biomass[model] > 0 and _living_prey(diets, diets.before, model, orphan):
                shared = either = 0
                for prey in range(size):
                    shared += first[model * size + prey] & first[orphan * size + prey]
                    either += first[model * size + prey] | first[orphan * size + prey]
                if shared / either >= best:
                    tied, best = tied * (shared / either == best), shared / either
                    diets.marks[tied], tied = model, tied + 1
        if tied:
            model = diets.marks[pcg.below(diets.generator, tied)]
            diets.links[orphan * size + _drawn(diets, _living_prey(diets, diets.before, model, orphan))] = 1


@inner
def _by_overlap(diets: Diets) -> None:
    """Each prey of the lost may gain a higher consumer: an eater of what shared a consumer with it."""
    size, before, was_alive, alike = diets.species, diets.before, diets.alive, diets.marks
    for prey in range(size):
        is_released, count = 0, 0
        for consumer in range(size if diets.biomass[prey] > 0 and was_alive[prey] else 0):
            alike[consumer] = 0
            is_released |= (
                before[consumer * size + prey] & was_alive[consumer] & (diets.biomass[consumer] <= 0)
            )
        for consumer in range(size * is_released):
            for other in range(size * (before[consumer * size + prey] & was_alive[consumer])):
                alike[other] |= before[consumer * size + other] & was_alive[other]
        for consumer in range(size * is_released):
            diet, overlaps = shifted(before, consumer * size), 0
            is_higher = diets.levels[consumer] > diets.levels[prey] + SAME_LEVEL
            if is_higher and diets.biomass[consumer] > 0 and was_alive[consumer] and not diet[prey]:
                for other in range(size):
                    overlaps |= diet[other] & alike[other]
            diets.candidates[count], count = consumer, count + overlaps
        if count:
            diets.links[_drawn(diets, count) * size + prey] = 1


@inner
def _by_profit(diets: Diets) -> None:
    """Every consumer takes its `optimal_diets` among the living. One that can handle none keeps its links."""
    size, biomass, masses, edible = diets.species, diets.biomass, diets.masses, diets.candidates
    for consumer in range(size):
        row, is_consumer, count = consumer * size, 0, 0
        first_links, order = shifted(diets.first_links, row), shifted(diets.order, row)
        for prey in range(size * (biomass[consumer] > 0)):
            is_consumer |= first_links[prey]
        encounters, handling = shifted(diets.encounters, row), shifted(diets.handling, row)
        for place in range(size * is_consumer):
            prey = edible[count] = order[place]
            if not handling[prey] < math.inf:
                break  # those that it cannot handle come last
            count += (encounters[prey] > 0) & (biomass[prey] > 0)
        energy, time, links = 0.0, 1.0, shifted(diets.links, row)
        for prey in range(size if count else 0):
            links[prey] &= biomass[prey] <= 0
        for place in range(count):
            prey = edible[place]
            if masses[prey] / handling[prey] < energy / time:
                break  # all later ones pay still less
            rate = encounters[prey] * (biomass[prey] if diets.by_biomass else 1.0)
            energy, time, links[prey] = energy + rate * masses[prey], time + rate * handling[prey], 1


@inner
def _set_rates(diets: Diets, consumer: int) -> None:
    """A consumer's attack and saturation, from its links and preferences."""
    size, start, favourite = diets.species, consumer * diets.species, diets.favourites[consumer]
    links, count = shifted(diets.links, start), 0
    if diets.preferences == INITIAL:
        for prey in range(size):
            count += diets.first_links[start + prey]
    else:
        count = _living_prey(diets, diets.links, consumer, -1)
    is_kept = favourite >= 0 and links[favourite] != 0 and diets.biomass[favourite] > 0
    if diets.preferences == SPECIALIST and count and not is_kept:
        favourite = diets.favourites[consumer] = _drawn(diets, count)
    count, usual = max(count, 1), 1 / max(count, 1)
    favoured = usual
    if diets.preferences == SPECIALIST and count > 1:
        favoured, usual = FAVOURED, (1 - FAVOURED) / (count - 1)
    scale, is_changed = 1.0 if diets.shares_effort else 1.0 * count, False
    attack, saturation = shifted(diets.attack, start), shifted(diets.saturation, start)
    for prey in range(size):
        weight = scale * (favoured if prey == favourite else usual)
        rate = diets.possible_attack[start + prey] * weight if links[prey] else 0.0
        is_changed |= (rate != attack[prey]) & (diets.biomass[prey] > 0)
        attack[prey], saturation[prey] = (
            rate,
            diets.possible_saturation[start + prey] * weight if links[prey] else 0.0,
        )
    diets.is_changed |= is_changed and diets.biomass[consumer] > 0


@inner
def _act(diets: Diets, is_first: Any) -> None:
    """Change the diets, now that those with no `biomass` have gone. Draws depend only on who they are."""
    size, entropy, has_lost = diets.species, diets.marks, False
    entropy[0], entropy[1], length = diets.seed & 0xFFFFFFFF, diets.seed >> 32, 1 + (diets.seed >> 32 > 0)
    for one in range(size):
        if not diets.biomass[one] > 0:
            entropy[length], length, has_lost = one, length + 1, has_lost | (diets.alive[one] != 0)
    pcg.seed(diets.generator, entropy, length)
    before, links = diets.before, diets.links
    for pair in range(size * size):
        before[pair] = links[pair]
    if has_lost and diets.rule == SIMILARITY:
        _by_similarity(diets)
    elif has_lost and diets.rule == OVERLAP:
        _by_overlap(diets)
    elif has_lost:
        _by_profit(diets)
    for one in range(size):
        diets.alive[one], is_stale = diets.biomass[one] > 0, is_first or diets.preferences != INITIAL
        for prey in range(size * diets.alive[one]):
            is_stale |= shifted(before, one * size)[prey] != shifted(links, one * size)[prey]
        if is_stale:
            _set_rates(diets, one)


@outer
def _act_on(block: Ints, biomass: Floats) -> None:
    diets = _diets_at(pointer(block))
    diets.biomass = pointer(biomass)
    _act(diets, np.True_)


@hook
def _begin(work: Workspace, diets: Diets, state: Any, time: float) -> None:
    for place in range(diets.species * (diets.species + 2)):
        diets.links[place] = diets.at_start[place]
    diets.biomass = state
    _act(diets, np.True_)
    work.given_attack, work.given_saturation, work.web_links = diets.attack, diets.saturation, -1


@hook
def _at_extinction(work: Workspace, diets: Diets, log: Any, time: float) -> None:
    """Deaths within one step are taken in their order. Until then, each of the dying has its threshold."""
    biomass, deaths, diets.is_changed = diets.biomass, work.web_extinction_time, 0
    unpack(work, log, biomass)
    while True:
        first = math.inf
        for one in range(diets.species):
            if diets.alive[one] and not math.isnan(deaths[one]):
                first, biomass[one] = min(first, deaths[one]), work.given_thresholds[one]
        if first == math.inf:
            break
        for one in range(diets.species):
            biomass[one] *= deaths[one] != first
        _act(diets, np.False_)
        if diets.is_changed:  # a decline that was extrapolated has taken the time until its end
            work.epoch += max(first - now(work), 0.0)
    if diets.is_changed:
        relink(work)
