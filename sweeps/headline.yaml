# For timing, in 180,000 runs. No finding about mass ratios or efficiencies: most cells starve consumers.
grid:
  richness: {from: 5, to: 100, step: 5}
  mass_ratio: [1.5, 10, 100]
  efficiency: [0.1, 0.45, 0.85]
replicates: 1000
seed: 1
