# Which of six parameters matters most for persistence? 8,192 runs for 'foodsweep sensitivity'.
web: {richness: 20, center_rule: original}
model: bioenergetic
sample:
  hill_exponent: {from: 1.2, to: 2}
  mass_ratio: {from: 1, to: 100, scale: log}
  interference: {from: 0, to: 1}
  carrying_capacity: {from: 0.5, to: 5, scale: log}
  half_saturation: {from: 0.1, to: 1}
  efficiency: {from: 0.45, to: 0.85}
sampling: saltelli
replicates: 8192
seed: 1
