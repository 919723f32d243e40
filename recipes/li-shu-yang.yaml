name: li-shu-yang
description: The benchmark of Li, Shu and Yang, which blows up at t = 1.533e-4.
mass: 10*pi
t_end: 2e-4
dim: 2
epsilon: 1
k: 1
box: 1
boundary: walls
density: {expression: exp(-84*r^2)}
concentration: {expression: 420*exp(-42*r^2)}
zoom: 1e6
particles: 16384
dt: 2e-6
save_every: 1e-4
order: 2
noise: paired
sampling: sobol
