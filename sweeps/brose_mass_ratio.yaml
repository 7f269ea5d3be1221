# Brose, Williams and Martinez (2006): persistence rises with the mass ratio when it is counted at a fixed time.
defaults: [base, {override model: bioenergetic}, _self_]
web: {richness: 30}
model: {hill_exponent: 1.2}
solver: {horizon: 2000}
metrics: [species]
grid:
  mass_ratio: [0.01, 0.1, 1, 10, 100, 1000, 10000]
replicates: 100
seed: 1
