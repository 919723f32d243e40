name: two-species
description: Two species in the plane share one attractant, and the more sensitive collapses (after Kurganov and co-authors, arXiv 2402.02808).
t_end: 0.1
dim: 2
species:
  a: {start: {shape: gaussian, sigma: 0.25}, mass: 12, taxis: {v: 3}}
  b: {start: {shape: gaussian, sigma: 0.4}, mass: 6, taxis: {v: 1}}
chemicals:
  v: {epsilon: 0, decay: 1, source: a + b}
zoom: 1e5
boundary: free
box: 6
particles: 16384
modes: 22
dt: 2e-3
save_every: 0.05
order: 2
noise: paired
sampling: sobol
