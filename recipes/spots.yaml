name: spots
description: With logistic growth and a response that saturates, an even lawn breaks into spots.
mass: 144
t_end: 24
dim: 2
mu: 0.25
chi: 5.5
epsilon: 1
k: 1
box: 12
boundary: walls
density: {expression: 1 + 0.1*exp(-r^2)}
concentration: equilibrium
sensitivity: 1/(1 + c)
growth: 0.5*(1 - rho)
particles: 262144
modes: 80
dt: 0.04
save_every: 4
monitor_every: 0.4
order: 2
noise: paired
sampling: sobol
