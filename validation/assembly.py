"""Compare the assembly protocol of Domínguez-García, Dakos & Kéfi (2019) with the authors' data.

Usage: python validation/assembly.py [--communities 30] [--classes 5-15 45-55]

A niche web of S species, with the original rule for the centre, runs under the allometric model with an
extinction threshold of 1e-6 times body mass. Producers that no survivor eats are dropped, and the web is
redrawn unless floor(0.9 S) species are left at a stable equilibrium. Prints a Markdown table, and exits
with 1 if a median lies outside their quartiles.
"""

import argparse
import itertools
import sys

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.metrics.linear_response import stochastic_invariability
from foodsweep.models.community import Community
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.numerics.eigenvalues import STABLE
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche

MEASURES = ("producers", "total biomass", "−Re λmax", "reactivity", "stochastic invariability", "Σ abs(J⁻¹)")
# For each class of final richness and each measure: the lower quartile, median and upper quartile.
PUBLISHED = {
    "5-15": [
        (3, 4, 5),
        (2.71, 3.68, 4.56),
        (0.0331, 0.0496, 0.0847),
        (0.432, 0.527, 0.689),
        (0.00402, 0.00956, 0.02),
        (67, 154, 289),
    ],
    "45-55": [
        (9, 10, 11),
        (8.42, 9.74, 11.1),
        (0.00833, 0.0143, 0.0229),
        (0.687, 0.79, 0.883),
        (0.00158, 0.00257, 0.00395),
        (2970, 3750, 4910),
    ],
    "85-95": [
        (12, 14, 15),
        (12.1, 13.6, 15.1),
        (0.00492, 0.00772, 0.0117),
        (0.74, 0.822, 0.918),
        (0.00125, 0.00194, 0.00278),
        (8610, 10500, 13000),
    ],
}
MODEL, SOLVER = Allometric(), Solver(threshold_per_individual=True)


def kept_species(community: Community) -> np.ndarray:
    """The survivors, less the producers that none of them eats. Those affect no other species."""
    web, alive = community.web, community.alive
    return alive & (~web.producers | web.adjacency[alive].any(axis=0))


def assemble(richness: int, rng: np.random.Generator) -> tuple[Community, int]:
    """An accepted community from webs of this richness, and the number of draws that it took."""
    source, draws = Niche(richness=richness, center_rule="original"), 0
    while True:
        community, draws = MODEL.community(source.generate(rng), rng, SOLVER), draws + 1
        is_stable = community.outcome == Outcome.STEADY and community.eigen.verdict == STABLE
        if is_stable and kept_species(community).sum() >= 9 * richness // 10:
            return community, draws


def measures(community: Community) -> list[float]:
    kept = kept_species(community)
    matrix = community.matrix[np.ix_(kept[community.members], kept[community.members])]
    return [
        community.web.producers[kept].sum(),
        community.biomasses[kept].sum(),
        -np.linalg.eigvals(matrix).real.max(),
        np.linalg.eigvalsh(matrix + matrix.T)[-1] / 2,
        stochastic_invariability(matrix),
        np.abs(np.linalg.inv(matrix)).sum(),
    ]


def sample(low: int, high: int, communities: int) -> tuple[np.ndarray, float]:
    """The measures of the accepted communities that end in a class, and the mean number of draws."""
    rows, draws = [], []
    # Every richness at the start that can end in the class gets the same number of communities.
    for richness in itertools.takewhile(lambda start: 9 * start // 10 <= high, itertools.count(low)):
        for replicate in range(communities):
            community, count = assemble(richness, np.random.default_rng([richness, replicate]))
            draws.append(count)
            if low <= kept_species(community).sum() <= high:
                rows.append(measures(community))
    return np.array(rows), float(np.mean(draws))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--communities", type=int, default=30, help="for each richness at the start")
    parser.add_argument("--classes", nargs="+", choices=PUBLISHED, default=["5-15", "45-55"])
    args = parser.parse_args()
    print("| Final richness | Measure | Our quartiles | The authors' quartiles | Our median is |")
    print("| --- | --- | --- | --- | --- |")
    outside, notes = 0, []
    for name in args.classes:
        rows, draws = sample(*map(int, name.split("-")), args.communities)
        notes.append(f"{name}: {len(rows)} communities; one web in {draws:.1f} was accepted.")
        quartiles = np.quantile(rows, [0.25, 0.5, 0.75], axis=0).T
        for measure, ours, theirs in zip(MEASURES, quartiles, PUBLISHED[name], strict=True):
            inside = theirs[0] <= ours[1] <= theirs[2]
            outside += not inside
            cells = (", ".join(f"{float(f'{value:.3g}'):g}" for value in each) for each in (ours, theirs))
            print(f"| {name} | {measure} | {' | '.join(cells)} | {'inside' if inside else 'OUTSIDE'} |")
    print("", *notes, f"Medians outside the authors' quartiles: {outside}.", sep="\n")
    return int(outside > 0)


if __name__ == "__main__":
    sys.exit(main())
