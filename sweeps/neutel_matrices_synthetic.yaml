# Neutel & Thorne, Figs 2 and 3: the links of the authors' matrices with random strengths.
defaults:
  - base
  - override web: file
  - override model: random_strengths
  - _self_
web:
  path: ${oc.env:FOODSWEEP_DATA}/matrices/neutel
  content: community_matrix
  drop: Detritus
model: {self_regulation: 0}
grid:
  symmetric: [false, true]
replicates: 100
seed: 1
