"""What is left out of a web once it is read. Each step says what it did."""

import dataclasses

import numpy as np

from foodsweep.numerics.arrays import Bools
from foodsweep.readers.context import Context
from foodsweep.readers.wording import counted
from foodsweep.webs.source import keeping_links
from foodsweep.webs.structure.trophic import fed_species
from foodsweep.webs.web import Web


def tidied(web: Web, context: Context) -> Web:
    options = context.options
    if context.renaming:
        context.note(
            f"the renaming table changed {counted(len(context.renamed), 'name')}", sorted(context.renamed)
        )
    if web.community_matrix is not None:
        return web
    if web.living is not None and (inflows := web.adjacency & ~web.living[:, None]).any():
        if options.keep_nonliving:
            context.note(
                f"dropped {counted(inflows.sum(), 'flow')} into non-living compartments: they are not feeding"
            )
        web = _without_links(web, inflows)
    if (
        web.fluxes is None
        and web.biomasses is not None
        and (web.loss_rates is not None or web.efficiencies is not None)
    ):
        web = _without_species(web, web.biomasses == 0, "species", "with no biomass", context)
    if web.living is not None and not options.keep_nonliving:
        web = _without_species(
            _with_outside_food(web, ~web.living), ~web.living, "non-living compartment", "", context
        )

    # No trophic level solves s = 1 + s.
    if (closed := web.adjacency.diagonal() & (web.adjacency.sum(axis=1) == 1)).any():
        context.note("dropped the self-link of species that eat nothing else in the web", web.named(closed))
        web = _without_links(web, np.diag(closed))
    if not web.links:
        raise context.error("no link between two living species is left.")
    if not options.keep_isolated and web.production_ratios is None:
        isolated = web.producers & ~web.adjacency.any(axis=0)
        web = _without_species(web, isolated, "species", "without links", context)
    if not options.cannibalism and (cannibals := web.adjacency.diagonal()).any():
        context.note(f"dropped {counted(cannibals.sum(), 'self-link')}", web.named(cannibals))
        web = _without_links(web, np.diag(cannibals))
    if (unfed := ~fed_species(web.adjacency)).any():
        remedy = "" if web.living is None or options.keep_nonliving else " (--keep-nonliving may give one)"
        context.note(f"no chain down to a producer, and so no trophic level{remedy}", web.named(unfed))
    return web


def _without_links(web: Web, dropped: Bools) -> Web:
    return keeping_links(web, web.adjacency & ~dropped)


def _without_species(web: Web, dropped: Bools, noun: str, reason: str, context: Context) -> Web:
    if not dropped.any():
        return web
    context.note(f"left out {counted(dropped.sum(), noun)} {reason}".rstrip(), web.named(dropped))
    return web.select(np.flatnonzero(~dropped))


def _with_outside_food(web: Web, outside: Bools) -> Web:
    """Detritus still takes its share of a diet when fluxes are derived, so what it offers is remembered."""
    if web.fluxes is not None or web.biomasses is None:
        return web
    offered = web.food_on_offer()[:, outside]
    yields = None if web.efficiencies is None else (offered * web.efficiencies[:, outside]).sum(axis=1)
    return dataclasses.replace(web, outside_food=offered.sum(axis=1), outside_yield=yields)
