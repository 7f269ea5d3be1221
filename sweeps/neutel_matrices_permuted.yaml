# Neutel & Thorne, Fig. 4: the authors' Antarctic dry tundra matrix with its pairs of strengths permuted.
defaults:
  - base
  - override web: file
  - override model: community_matrix
  - override null_model: permute_pairs
  - _self_
web:
  path: ${oc.env:FOODSWEEP_DATA}/matrices/neutel/34_jacobian.csv
  content: community_matrix
  drop: Detritus
metrics: [stability, loop_sums, strength_summary]
replicates: 100000
seed: 1
