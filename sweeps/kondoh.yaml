# Kondoh 2003: does adaptive foraging turn the effect of complexity on persistence round? 12,000 runs.
defaults: [base, {override web: cascade}, {override model: adaptive_foraging}, _self_]
web: {connectance: link_chance * (richness - 1) / (2 * richness)}
solver: {horizon: 1.0e+5, extinction_threshold: 1.0e-13}
metrics: [survival]
grid:
  richness: [4, 8, 12]
  link_chance: [0.2, 0.4, 0.6, 0.8, 1.0]
  adaptive_share: [0, 0.25, 0.75, 1]
replicates: 200
seed: 1
