# ART: how stability depends on the constants that the paper's main text does not give.
defaults: [base, {override web: niche}, {override model: art}, _self_]
# The connectance of empirical webs of this size (inferred; see docs/explanation/static-models.md).
web: {richness: 93, connectance: 0.034}
metrics: [stability]
grid:
  intake_cap: [1.49e-8, 4.29e-7, 1.0e-5, 3.0e-5, 1.0e-4, 1.0e-3]
  density_dependence: [1.71e-12, 1.71e-9, 1.71e-6]
  log10_prey_mass_ratio: {from: -7, to: 5, step: 1}
replicates: 100
seed: 1
