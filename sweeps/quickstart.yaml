# For trying things out, in 3,000 runs. No finding about mass ratios: at 10 and 100 many consumers starve.
grid:
  richness: {from: 10, to: 50, step: 10}
  mass_ratio: [1.5, 10, 100]
replicates: 200
seed: 1
