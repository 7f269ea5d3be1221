# ART, Fig. 3: connectance, strengths and modularity, at the default cap on intake, a tighter and a looser one.
defaults: [base, {override web: niche}, {override model: art}, _self_]
# The connectance of empirical webs of this size (inferred; see docs/explanation/static-models.md).
web: {richness: 93, connectance: 0.034}
metrics: [stability, strength_statistics, modularity]
metric_options: {modularity: {modularity_restarts: 1}}
grid:
  intake_cap: [4.29e-7, 3.0e-5, 1.0e-4]
  log10_prey_mass_ratio: {from: -7, to: 5, step: 1}
replicates: 1000
seed: 1
