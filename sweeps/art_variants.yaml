# ART, Fig. 2: frequency of stability of the five variants against the preferred mass ratio.
defaults: [base, {override web: niche}, {override model: art}, _self_]
# The connectance of empirical webs of this size (inferred; see docs/explanation/static-models.md).
web: {richness: 93, connectance: 0.034}
metrics: [stability]
grid:
  variant: [art, rm, bmm, bddm, bmcm]
  log10_prey_mass_ratio: {from: -7, to: 5, step: 1}
replicates: 1000
seed: 1
