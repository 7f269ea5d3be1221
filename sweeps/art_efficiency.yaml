# ART: frequency of stability over the paper's range of efficiencies.
defaults: [base, {override web: niche}, {override model: art}, _self_]
# The connectance of empirical webs of this size (inferred; see docs/explanation/static-models.md).
web: {richness: 93, connectance: 0.034}
metrics: [stability]
grid:
  intake_cap: [4.29e-7, 3.0e-5, 1.0e-4]
  efficiency: [0.1, 0.5, 0.85]
  log10_prey_mass_ratio: {from: -7, to: 5, step: 2}
replicates: 1000
seed: 1
