# ART, Fig. 2: stability of the full model with and without the species that pruning leaves unlinked.
defaults: [base, {override web: niche}, {override model: art}, _self_]
# The connectance of empirical webs of this size (inferred; see docs/explanation/static-models.md).
web: {richness: 93, connectance: 0.034}
metrics: [stability]
grid:
  keep_unlinked: [true, false]
  log10_prey_mass_ratio: {from: -4, to: 3, step: 0.5}
replicates: 1000
seed: 1
