name: corner
description: A clump too light to collapse in the open travels into a corner, and collapses there.
mass: 5*pi
t_end: 0.2
dim: 2
epsilon: 1
k: 1
box: 1
boundary: walls
density: {expression: exp(-100*((x - 0.25)^2 + (y - 0.25)^2))}
zoom: 1e6
particles: 16384
dt: 1e-3
save_every: 0.04
order: 2
noise: paired
sampling: sobol
