# Neutel & Thorne, Figs 2 and 3: the same webs with random strengths, asymmetric and symmetric.
defaults: [base, {override web: file}, {override model: random_strengths}, _self_]
web:
  path:
    - ${oc.env:FOODSWEEP_DATA}/fluxes/antarctic_and_soil
    - ${oc.env:FOODSWEEP_DATA}/fluxes/soil_unsolved
model: {self_regulation: 0}
metrics: [default, structure]
grid:
  symmetric: [false, true]
replicates: 100
seed: 1
