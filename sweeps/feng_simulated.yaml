# Feng et al., Fig. 6: loop ratios and stability of simulated allometric webs, without their producers.
defaults: [base, {override web: niche}, {override model: allometric}, _self_]
web: {center_rule: original}
matrix: {keep_producers: false}
metric_options:
  loop_sums: {ratio_power: 2, power_per_link: true}
grid:
  richness: {from: 5, to: 100, step: 1}
replicates: 50
seed: 1
