"""From a `Request` to a checked `Plan`, which turns a replicate's number into its components and streams.

Start at `planning.plan_sweep`. It makes the `grid` by `building`, loads any `given_webs`, refuses what
`checks` finds, and warns of `idle` settings and gives the `drawn_warnings`. `sampling` draws parameters, and
`precision` is the rule by which a cell stops. Workers need only `cells`, `grid` and `sampling`.
"""

from foodsweep.sweep.plan.cells import Plan

__all__ = ["Plan"]
