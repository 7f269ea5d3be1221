"""The compiled integrator of the general equation. It works in log biomass, on the living species alone.

The entry is `integration.integrate`. Read `workspace` first, and then `rates`. The terms that few
models use are in `extended_rates`, and `extension` lays them out.
"""
