"""A web while it is being read: species and links by name, and in the file's own orientation."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.readers.context import Context, check_richness, how_to_set
from foodsweep.readers.source import CONSUMER_FIRST, RESOURCE_FIRST
from foodsweep.readers.wording import counted, listed
from foodsweep.webs.web import Web


class Draft:
    """Collects links as pairs (first, second), where `orientation` says which of the two eats.

    `first` describes the first of a pair to the user, as in "the rows".
    """

    def __init__(self, context: Context, orientation: str | None, first: str, are_fluxes: bool) -> None:
        self.context = context
        self.orientation = orientation
        self.first = first
        self.are_fluxes = are_fluxes or context.options.content == "fluxes"
        self.index: dict[str, int] = {}
        self._pairs: list[tuple[int, int]] = []
        self._weights: list[float] = []
        self._efficiencies: list[float] = []
        # Values by trait and species, and then by the name in the file, which a renaming may merge.
        self._traits: dict[str, dict[int, dict[str, set[Any]]]] = defaultdict(dict)

    def species(self, name: str) -> int:
        index = self.index.setdefault(self.context.name(name), len(self.index))
        check_richness(len(self.index), self.context.origin)
        return index

    def link(self, first: str, second: str, weight: float = math.nan, efficiency: float = math.nan) -> None:
        self._pairs.append((self.species(first), self.species(second)))
        self._weights.append(weight)
        self._efficiencies.append(efficiency)

    def describe(self, trait: str, names: Iterable[str], values: Iterable[Any]) -> None:
        """Record a trait of each named species. NaN and empty text say nothing."""
        for name, value in zip(names, values, strict=True):
            index = self.species(name)
            if value == value and value != "":
                self._traits[trait].setdefault(index, {}).setdefault(name, set()).add(value)

    def web(self) -> Web:
        names = tuple(self.index)
        pairs = np.array(self._pairs, dtype=np.int64).reshape(-1, 2)
        weights = np.array(self._weights)
        present = weights != 0
        if not present.any():
            raise self.context.error("holds no links.")
        if not present.all():
            self.context.note(f"dropped {counted(np.count_nonzero(~present), 'link')} of weight 0")
        firsts, seconds = pairs[present].T
        adjacency = np.zeros((len(names), len(names)), dtype=np.bool_)
        adjacency[firsts, seconds] = True
        if settle_orientation(self.context, self.orientation, adjacency, names, self.first) == RESOURCE_FIRST:
            adjacency, firsts, seconds = adjacency.T, seconds, firsts

        weighted = None
        if not np.isnan(weights).all():
            weighted = np.zeros(adjacency.shape)
            np.add.at(weighted, (firsts, seconds), weights[present])
        if repeats := len(firsts) - np.count_nonzero(adjacency):
            adding = "" if weighted is None else ", adding up their weights"
            self.context.note(f"merged {counted(repeats, 'repeated link')}{adding}")
        self._note_spellings(names)
        return Web(
            adjacency,
            label=self.context.label,
            names=names,
            fluxes=weighted if self.are_fluxes else None,
            preferences=None if self.are_fluxes else weighted,
            efficiencies=self._link_efficiencies(adjacency, (firsts, seconds), present),
            masses=self._masses(),
            biomasses=self._biomasses(),
            loss_rates=self._agreed("loss rate"),
            **self._classes(),
        )

    def _note_spellings(self, names: tuple[str, ...]) -> None:
        spellings = defaultdict(list)
        for name in names:
            spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".").replace("_", " ")].append(
                name
            )
        if alike := [" / ".join(group) for group in spellings.values() if len(group) > 1]:
            self.context.note(
                "kept apart names that are nearly the same (a renaming table joins them)", alike
            )

    def _values(self, trait: str) -> dict[int, set[Any]]:
        return {index: set().union(*by_name.values()) for index, by_name in self._traits[trait].items()}

    def _vector(self, values: dict[int, Any]) -> Floats | None:
        return np.array([values.get(index, np.nan) for index in self.index.values()]) if values else None

    def _agreed(self, trait: str) -> Floats | None:
        values = self._values(trait)
        if clashes := [name for name, index in self.index.items() if len(values.get(index, ())) > 1]:
            raise self.context.error(f"different values of '{trait}' are given for {listed(clashes)}.")
        return self._vector({index: float(min(given)) for index, given in values.items()})

    def _masses(self) -> Floats | None:
        values = self._values("mass")
        if varied := [name for name, index in self.index.items() if len(values.get(index, ())) > 1]:
            self.context.note(
                f"took the geometric mean of the masses given for {len(varied)} species", varied
            )
        means = {
            index: np.exp(np.log(sorted(given)).mean()) if len(given) > 1 else min(given)
            for index, given in values.items()
        }
        return self._vector(means)

    def _biomasses(self) -> Floats | None:
        """Species that a renaming merges add up."""
        given = self._traits["biomass"]
        if clashes := [name for parts in given.values() for name, values in parts.items() if len(values) > 1]:
            raise self.context.error(f"different biomasses are given for {listed(clashes)}.")
        return self._vector({index: sum(map(min, parts.values())) for index, parts in given.items()})

    def _classes(self) -> dict[str, Any]:
        given = self._values("class")
        classes = [min(given.get(index, {""})) for index in self.index.values()]
        living = np.array([name != "nonliving" for name in classes])
        if (marked := self._agreed("living")) is not None:
            living &= marked != 0
        classes = ["" if name == "nonliving" else name for name in classes]
        return {
            "metabolic_classes": tuple(classes) if any(classes) else None,
            "living": None if living.all() else living,
        }

    def _link_efficiencies(self, adjacency: Bools, links: tuple[Any, Any], present: Bools) -> Floats | None:
        """A link's own value, else its consumer's, else its resource's."""
        own = np.array(self._efficiencies)[present]
        of_consumer, of_resource = self._agreed("efficiency"), self._agreed("efficiency as a resource")
        for values, species in ((of_consumer, links[0]), (of_resource, links[1])):
            if values is not None:
                own = np.where(np.isnan(own), values[species], own)
        if np.isnan(own).all():
            return None
        efficiencies = np.zeros(adjacency.shape)
        efficiencies[links] = own
        return efficiencies


def settle_orientation(
    context: Context, stated: str | None, pairs: Bools, names: tuple[str, ...], first: str
) -> str:
    """What the file states, else what the user said. Both readings are valid webs, so none is guessed."""
    asked = context.options.orientation
    if stated and asked and stated != asked:
        context.note(f"the file itself says {stated}, so the orientation {asked} does not apply to it")
    if orientation := stated or asked:
        return orientation
    others = pairs & ~np.eye(len(pairs), dtype=np.bool_)
    only_second = [names[index] for index in np.flatnonzero(others.any(axis=0) & ~others.any(axis=1))]
    only_first = [names[index] for index in np.flatnonzero(others.any(axis=1) & ~others.any(axis=0))]

    def reading(producers: list[str], top: list[str]) -> str:
        parts = (
            counted(len(group), noun) + (f", such as {', '.join(group[:3])}" if group else "")
            for group, noun in ((producers, "producer"), (top, "top predator"))
        )
        return "; ".join(parts)

    raise context.error(
        "nothing in it says who eats whom.\n"
        f"  {CONSUMER_FIRST} ({first} consumers): {reading(only_second, only_first)}\n"
        f"  {RESOURCE_FIRST} ({first} resources): {reading(only_first, only_second)}\n"
        f"Choose with {how_to_set('orientation', '…')}."
    )
