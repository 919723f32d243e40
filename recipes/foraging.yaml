name: foraging
description: Cells eat a food that stays in place, and chase what is left of it (the model of arXiv 2510.13199).
t_end: 1.5
box: {x: [0, 8], y: [0, 5]}
species:
  u: {start: 20*exp(-4*((x-2)^2 + (y-2.5)^2)), diffusion: 0.1, taxis: {c: 0.6}}
chemicals:
  c:
    start: 0.5 + 1.5*exp(-((x-4.2)^2 + (y-3.3)^2)/2) + exp(-((x-3)^2 + (y-0.8)^2))
    diffusion: 0
    source: -u*c
method: mesh
particles: 131072
modes: 96
dt: 0.01
save_every: 0.25
save_particles: 20000
order: 2
noise: paired
sampling: sobol
