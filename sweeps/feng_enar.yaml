# Feng et al., Fig. 4: loop ratios and stability of the 46 flow models of enaR with 8 or more living groups.
defaults:
  - base
  - override web: file
  - override model: flux
  - _self_
web:
  path: ${oc.env:FOODSWEEP_DATA}/enar
metrics: [default, strength_statistics]
replicates: 1
seed: 1
