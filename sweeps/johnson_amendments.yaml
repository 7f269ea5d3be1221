# Johnson et al., section 1.6.1: preferential preying with each amendment, at the size of Chesapeake Bay.
defaults: [base, {override web: preferential_preying}, {override model: interaction_matrix}, _self_]
web: {richness: 31, producers: 5, connectance: 68 / 31 ** 2, attachment_temperature: 0.67, link_tolerance: 0.05}
metrics: [stability, structure]
grid:
  amendment:
    plain: {draw_cannibals: false}
    cannibals: {draw_cannibals: true}
    free_producers: {free_producers: true}
    poisson: {prey_counts: poisson}
    pareto: {prey_counts: pareto}
    squared_distance: {distance_exponent: 2}
    own_temperatures: {temperature_spread: 1}
    warmer_above: {temperature_slope: 1}
    cycles: {newcomer_predators: 0.2}
    copying: {copying_bias: 3}
    intervals: {interval_bias: 1}
replicates: 1000
seed: 1
