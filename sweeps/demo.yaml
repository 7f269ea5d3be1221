# A first sweep: persistence against richness and mass ratio in the bioenergetic model, in 4,500 runs.
defaults: [base, {override model: bioenergetic}, _self_]
web: {center_rule: original}
grid:
  richness: {from: 10, to: 50, step: 10}
  mass_ratio: [1, 10, 100]
replicates: 300
seed: 1
