# The bioenergetic model on niche webs over richness, mass ratio and efficiency, in 180,000 runs.
defaults: [base, {override model: bioenergetic}, _self_]
web: {center_rule: original}
grid:
  richness: {from: 5, to: 100, step: 5}
  mass_ratio: [1, 10, 100]
  efficiency: [0.2, 0.45, 0.85]
replicates: 1000
seed: 1
