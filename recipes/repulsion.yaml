name: repulsion
description: An attractant of long range outweighs a repellent of short range, in 3D.
t_end: 0.1
species:
  u: {start: {shape: gaussian, sigma: 0.4}, mass: 60, taxis: {v: 2, w: -1}}
chemicals:
  v: {epsilon: 0.05, decay: 0.25, source: u}
  w: {epsilon: 0, decay: 4, source: u}
zoom: 1e5
boundary: free
particles: 65536
modes: 14
dt: 1e-3
save_every: 0.05
order: 2
noise: paired
sampling: sobol
