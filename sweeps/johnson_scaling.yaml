# Johnson et al., Fig. S8: stability against richness in coherent webs, with K = S^0.4 and B = S/4.
defaults: [base, {override web: preferential_preying}, {override model: interaction_matrix}, _self_]
web:
  connectance: richness ** 0.4 / richness
  producers: 0.25 * richness
  attachment_temperature: 0.01
  link_tolerance: 0.05
metrics: [stability]
grid:
  richness: [20, 40, 60, 100, 150, 400]
  biomass_noise: [0, 0.1, 0.4]
  jacobian_form: [type_i, type_ii, type_iii]
  biomass_slope: [0.2, 0, -0.2, -0.4]
replicates: 100
seed: 1
