"""Ecopath models. Each of their formats fills a `Groups`; start at `ecopath_web` in balance.py."""
