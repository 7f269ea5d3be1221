# Neutel & Thorne, Fig. 1: the feedback and pairwise metrics of the authors' 34 matrices, plain and scaled.
defaults:
  - base
  - override web: file
  - override model: community_matrix
  - _self_
web:
  path: ${oc.env:FOODSWEEP_DATA}/matrices/neutel
  content: community_matrix
  drop: Detritus
grid:
  scale_rows: [false, true]
replicates: 1
seed: 1
