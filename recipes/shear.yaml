name: shear
description: A shear flow on a torus prevents a blow-up, which comes with parameters.A = 0.
mass: 40
t_end: 1
dim: 2
box: 2*pi
boundary: torus
density: {expression: exp(-2*r^2)}
flow: [A*sin(y), 0]
parameters: {A: 20}
zoom: 1e6
particles: 65536
modes: 32
dt: 5e-3
order: 2
noise: paired
sampling: sobol
