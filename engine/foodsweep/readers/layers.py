"""Non-trophic links, from a table with the columns layer, giver and receiver."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from foodsweep.errors import counted, listed, unknown
from foodsweep.readers.base import Reading, plain
from foodsweep.readers.tables.table import Header, Table, key
from foodsweep.webs.layers import LAYERS, SYMMETRIC, allowed_links
from foodsweep.webs.web import Web

COLUMNS = ("layer", "giver", "receiver")


def with_layers(web: Web, table: Table, names_read: Iterable[str], reading: Reading) -> Web:
    """The web with each layer that the table names. `names_read` includes the species that were left out."""
    top = next((at for at, row in enumerate(table.rows) if set(COLUMNS) <= set(map(key, row))), 0)
    header, body = Header(table.rows[top] if table.rows else [], reading), table.below(top)
    reading.ignore("text above the table of layers, by line", map(str, table.lines[:top]))
    columns = [column for name in COLUMNS if (column := header.take(name)) is not None]
    if len(columns) < len(COLUMNS) or not body.rows:
        raise table.error(f"a table of layers has the columns {listed(COLUMNS)}, and a row for each link.")
    header.ignore_rest(body)
    places = {name: place for place, name in enumerate(web.named(np.arange(web.richness)))}
    known, layers, allowed, skipped = {*places, *names_read}, {}, {}, []
    for line, row in body:
        layer, *pair = (plain(row[column]) if column < len(row) else "" for column in columns)
        layer, (giver, receiver) = layer.casefold(), map(reading.name, pair)
        if layer not in LAYERS:
            raise table.error(str(unknown("layer", layer, LAYERS)), line)
        for name in (name for name in (giver, receiver) if name not in known):
            raise table.error(f"in the web '{web.label}': {unknown('species', name, places)}", line)
        if layer not in layers:
            layers[layer], allowed[layer] = np.zeros_like(web.adjacency), allowed_links(web, layer)
        if giver not in places or receiver not in places:
            skipped.append(f"{giver} → {receiver}")
        elif not allowed[layer][places[receiver], places[giver]]:
            raise table.error(f"{layer} goes {LAYERS[layer]}, so not from '{giver}' to '{receiver}'.", line)
        else:
            layers[layer][places[receiver], places[giver]] = True
    if skipped:
        reading.note(f"left out {counted(len(skipped), 'non-trophic link')} with their species", skipped)
    both_ways = {name: links | links.T if name in SYMMETRIC else links for name, links in layers.items()}
    return dataclasses.replace(web, **both_ways)  # type: ignore[arg-type]
