name: abc-flow
description: An Arnold-Beltrami-Childress flow on a torus draws a cloud out along its streamlines.
mass: 45
t_end: 0.6
epsilon: 0.01
k: 0.5
box: 2*pi
boundary: torus
density: {expression: exp(-2*r^2)}
flow: [A*(sin(z) + cos(y)), A*(sin(x) + cos(z)), A*(sin(y) + cos(x))]
parameters: {A: 4}
particles: 131072
dt: 5e-3
save_every: 0.1
order: 2
noise: paired
sampling: sobol
