"""Measures of who eats whom, as functions of an adjacency matrix.

Start with `trophic.trophic_levels`. The others are `chain_length.mean_chain_length` and the two in
`modularity`. The metric sets that store them are in `foodsweep.metrics`.
"""
