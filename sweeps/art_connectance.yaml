# ART, Fig. 4: connectance after pruning against richness, for five caps on intake.
defaults: [base, {override web: niche}, {override model: art}, _self_]
# The connectance of empirical webs of this size (inferred; see docs/explanation/static-models.md).
web: {connectance: 0.034 * (richness / 93) ** -0.69}
metrics: []
grid:
  intake_cap: [4.29e-7, 1.0e-5, 3.0e-5, 1.0e-4, 1.0e-3]
  richness: {from: 10, to: 150, step: 10}
replicates: 200
seed: 1
